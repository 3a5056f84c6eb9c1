const { once } = require('node:events');
const { readFileSync, writeFileSync } = require('node:fs');
const http = require('node:http');
const { join } = require('node:path');
const { text } = require('node:stream/consumers');
const { HOST, launch, onFreePort, scratchDirectory } = require('./server-process');

const VCL = join(__dirname, '../../packages/page-cache/varnish.vcl');

/** A Varnish of the test's own, with the VCL that is shipped, in front of a port on loopback. */
async function startVarnish(backendPort, port) {
  if (port === undefined) return onFreePort((free) => startVarnish(backendPort, free));
  const directory = scratchDirectory();
  const vcl = join(directory.path, 'default.vcl');
  writeFileSync(vcl, readFileSync(VCL, 'utf8').replace('"3000"', `"${backendPort}"`));
  const args = ['-F', '-j', 'none', '-T', 'none', '-a', `${HOST}:${port}`, '-s', 'malloc,32m', '-f', vcl];
  const { stop } = await launch(
    'varnishd',
    [...args, '-n', join(directory.path, 'work'), '-p', 'thread_pool_min=10'],
    {
      ready: /said Child starts/,
      // The manager then ends its worker process too.
      stopSignal: 'SIGTERM',
    },
  );

  /** `isHit` says whether Varnish answered by itself: it then names two requests. */
  async function request(path, headers = {}, options = {}) {
    const [response] = await once(
      http.request({ host: HOST, port, path, headers, agent: false, ...options }).end(),
      'response',
    );
    const { statusCode: status, headers: sent } = response;
    return { status, headers: sent, text: await text(response), isHit: sent['x-varnish'].includes(' ') };
  }
  return { port, url: `http://${HOST}:${port}`, request, stop: () => stop().finally(directory.remove) };
}

module.exports = { startVarnish };
