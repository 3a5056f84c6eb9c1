const { once } = require('node:events');
const http = require('node:http');
const zlib = require('node:zlib');

const DECODERS = { gzip: zlib.gunzipSync, br: zlib.brotliDecompressSync, deflate: zlib.inflateSync };

async function read(response) {
  const raw = Buffer.concat(await response.toArray());
  const { statusCode: status, statusMessage, headers } = response;
  const decode = raw.length > 0 && DECODERS[headers['content-encoding']];
  const body = decode ? decode(raw) : raw;
  const cacheStatus = headers['cache-status'] ?? '';
  const hit = cacheStatus.includes('x-cache; hit');
  return { status, statusMessage, headers, raw, body, text: body.toString(), cacheStatus, hit };
}

const servers = [];

afterEach(() =>
  Promise.all(
    servers.splice(0).map((server) => {
      server.close().closeAllConnections();
      return once(server, 'close');
    }),
  ),
);

/**
 * Serves a request listener on loopback until the test ends. The client sends exactly the headers that
 * it is given, and answers both the bytes that came (`raw`) and the decoded ones (`body`, `text`).
 */
async function serve(listener) {
  const server = http.createServer(listener).listen(0, '127.0.0.1');
  servers.push(server);
  await once(server, 'listening');
  const { port } = server.address();

  /** The request itself, for a test that reads slowly or leaves. */
  const open = (path, headers = {}, { method = 'GET', body } = {}) =>
    http
      .request({
        host: '127.0.0.1',
        port,
        path,
        method,
        headers: { host: 'site.test', ...headers },
        agent: false,
      })
      .on('error', () => {})
      .end(body);
  const get = async (...args) => read((await once(open(...args), 'response'))[0]);
  return {
    port,
    open,
    get,
    head: (path, headers) => get(path, headers, { method: 'HEAD' }),
    post: (path, body, headers) => get(path, headers, { method: 'POST', body }),
  };
}

module.exports = { serve };
