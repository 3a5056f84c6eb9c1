const assert = require('node:assert/strict');
const { createCache, memoryStore } = require('@x/cache-core');
const { collectGarbage, compare, cpuSeconds, interleave } = require('../rounds');

const SIZES = [10_000, 100_000];
const CALLS = 100_000;
// Prime, so that stepping by it visits every entry, in no order that memory would favour.
const STEP = 7919;

async function filled(size) {
  const cache = createCache({ store: memoryStore({ maxSize: '1gb' }) });
  const pairs = Array.from({ length: size }, (_, id) => [`post:${id}`, { id }]);
  const fill = async () => assert.deepEqual(await cache.multiSet(pairs, { tags: 'posts' }), []);
  await fill();
  return { cache, size, fill };
}

async function costOfHits({ cache, size }, keysRead = size) {
  const before = cpuSeconds();
  for (let call = 0; call < CALLS; call++) {
    const id = ((call * STEP) % keysRead) * (size / keysRead);
    if ((await cache.get(`post:${id}`)).id !== id) throw new Error('A wrong value');
  }
  return cpuSeconds() - before;
}

// Only the first invalidation after filling affects all the entries, so it is among those measured.
async function costOfInvalidations({ cache, fill }) {
  await fill();
  await collectGarbage();
  const before = cpuSeconds();
  for (let call = 0; call < CALLS / 20; call++) await cache.invalidate('posts');
  const cost = cpuSeconds() - before;
  assert.equal(await cache.get('post:0'), undefined);
  return cost;
}

exports.run = async () => {
  const caches = [await filled(SIZES[0]), await filled(SIZES[1])];
  const rows = [];
  for (const [name, measure] of [
    ['a hit on any entry', (filling) => costOfHits(filling)],
    ['a hit on one of 1,000 entries', (filling) => costOfHits(filling, 1000)],
    ['an invalidate', costOfInvalidations],
  ]) {
    const [small, large] = await interleave(caches, measure);
    rows.push({ name: `${name}, 100,000 entries against 10,000`, ...compare(large, small), atMost: 1.5 });
  }
  return rows;
};
