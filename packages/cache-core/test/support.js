const { createCache, memoryStore, requestScope } = require('@x/cache-core');
const { remoteStore } = require('../../../test/support/stores');

/** Both kinds of store: one that keeps records on the heap, and one that is shared and holds bytes. */
const STORE_KINDS = [
  ['in memory', () => memoryStore()],
  ['on a shared store', () => remoteStore()],
];

/** A cache that keeps its warnings and errors for the test to look at. */
function watchedCache(options) {
  const cache = createCache(options);
  const seen = { warnings: [], errors: [] };
  cache.on('warning', (warning) => seen.warnings.push(warning));
  cache.on('error', (error) => seen.errors.push(error));
  return Object.assign(cache, seen);
}

/** Caches on one shared store that know nothing of each other, as in separate processes. */
function fleet(size, options = {}) {
  const data = memoryStore();
  const caches = Array.from({ length: size }, () =>
    watchedCache({ store: remoteStore(undefined, data), ...options }),
  );
  return Object.assign(caches, { data });
}

function inRequest(task) {
  const res = { writableEnded: false };
  return new Promise((resolve, reject) => requestScope()({}, res, () => task(res).then(resolve, reject)));
}

module.exports = { STORE_KINDS, fleet, inRequest, watchedCache };
