// The app of workers.test.js: it prints the codes of its caches' warnings, in so many workers.
const cluster = require('node:cluster');
const { createCache, memoryStore } = require('@x/cache-core');
const { remoteStore } = require('../support/stores');

const [kind, workers] = process.argv.slice(2);

async function work() {
  const open = () => createCache({ store: kind === 'memory' ? memoryStore() : remoteStore() });
  const caches = [open(), open()].map((cache) => cache.on('warning', ({ code }) => console.log(code)));
  for (const cache of caches) await cache.getOrSet('key', () => 1);
  cluster.worker?.disconnect();
}

if (cluster.isWorker || workers === '0') void work();
else for (let count = 0; count < workers; count++) cluster.fork();
