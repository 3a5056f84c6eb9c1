const { urlFor } = require('./programs');
const { HOST, launch, onFreePort, scratchDirectory } = require('./server-process');

/** A Redis server of the test's own, which it may kill or freeze through `child`. */
async function startRedis({ port, args = [] } = {}) {
  if (port === undefined) return onFreePort((free) => startRedis({ port: free, args }));
  const directory = scratchDirectory();
  const settings = ['--port', port, '--bind', HOST, '--dir', directory.path, '--save', '', ...args];
  const { child, stop } = await launch('redis-server', settings.map(String), { ready: /Ready to accept/ });
  return {
    host: HOST,
    port,
    url: `redis://${HOST}:${port}`,
    child,
    stop: () => stop().finally(directory.remove),
  };
}

/** Any Redis server. Others may be using it, so give each cache a prefix of its own. */
async function anyRedis() {
  return urlFor('redis') ? { url: urlFor('redis'), stop: async () => {} } : startRedis();
}

module.exports = { anyRedis, startRedis };
