const { EventEmitter, once } = require('node:events');
const http = require('node:http');
const http2 = require('node:http2');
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
    servers.splice(0).map(({ server, sockets }) => {
      server.close();
      for (const socket of sockets) socket.destroy();
      return once(server, 'close');
    }),
  ),
);

function requestOverHttp1(port, path, method, headers, body) {
  return http
    .request({ host: '127.0.0.1', port, path, method, headers, agent: false })
    .on('error', () => {})
    .end(body);
}

/** As far as the tests look, it behaves as the request of an HTTP/1 client does. */
function requestOverHttp2(port, path, method, { host, ...headers }, body) {
  const session = http2.connect(`http://127.0.0.1:${port}`).on('error', () => {});
  const sent = { ':method': method, ':path': path, ':authority': host, ...headers };
  const stream = session.request(sent, { endStream: body === undefined });
  const request = Object.assign(new EventEmitter(), {
    destroy: () => stream.close(http2.constants.NGHTTP2_CANCEL),
  });
  request.on('error', () => {});
  stream.on('error', (error) => request.emit('error', error)).on('close', () => session.close());
  stream.on('response', ({ ':status': statusCode, ...fields }) =>
    request.emit(
      'response',
      Object.assign(stream, { statusCode, headers: Object.fromEntries(Object.entries(fields)) }),
    ),
  );
  if (body !== undefined) stream.end(body);
  return request;
}

/**
 * Serves a request listener on loopback until the test ends. The client sends exactly the headers that
 * it is given, and answers both the bytes that came (`raw`) and the decoded ones (`body`, `text`).
 */
async function serve(listener) {
  const [protocol, request] = listener.http2 ? [http2, requestOverHttp2] : [http, requestOverHttp1];
  const server = protocol.createServer(listener).listen(0, '127.0.0.1');
  const sockets = [];
  servers.push({ server: server.on('connection', (socket) => sockets.push(socket)), sockets });
  await once(server, 'listening');
  const { port } = server.address();

  /** The request itself, for a test that reads slowly or leaves. */
  const open = (path, headers = {}, { method = 'GET', body } = {}) =>
    request(port, path, method, { host: 'site.test', ...headers }, body);
  const get = async (...args) => read((await once(open(...args), 'response'))[0]);
  return {
    server,
    port,
    open,
    get,
    head: (path, headers) => get(path, headers, { method: 'HEAD' }),
    post: (path, body, headers) => get(path, headers, { method: 'POST', body }),
  };
}

module.exports = { serve };
