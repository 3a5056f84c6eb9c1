const { memoryStore } = require('@x/cache-core');

const CALLS = ['get', 'set', 'swap', 'delete', 'clear'];

/**
 * Makes `inner` look like a remote store: shared, asynchronous and holding bytes. Every call goes
 * through `around(name, args, proceed)`, which may count, delay or fail it.
 */
function remoteStore(around = (name, args, proceed) => proceed(), inner = memoryStore()) {
  const store = { name: 'remote', usage: () => inner.usage() };
  for (const name of CALLS)
    store[name] = async (...args) => around(name, args, async () => inner[name]?.(...args));
  return store;
}

module.exports = { remoteStore };
