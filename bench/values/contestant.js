const assert = require('node:assert/strict');
const { answerParent, cpuSeconds } = require('../rounds');

const [name, tagCount] = process.argv.slice(2);
const tags = Array.from({ length: Number(tagCount) }, (_, index) => `tag:${index}`);
const row = {
  id: 7,
  title: 'Caching without tears',
  author: 'demo',
  published: true,
  views: 1204,
  rating: 4.5,
};
let loads = 0;
const load = async () => (loads++, row);

const CONTESTANTS = {
  'x-cache'() {
    const cache = require('@x/cache-core').createCache();
    return () => cache.getOrSet('post:7', load, { duration: 3600, tags });
  },
  // Its memory layer alone. That serialises by default, so here too each caller gets a copy.
  async bentocache() {
    const { BentoCache, bentostore } = await import('bentocache');
    const { memoryDriver } = await import('bentocache/drivers/memory');
    const cache = new BentoCache({
      default: 'memory',
      stores: { memory: bentostore().useL1Layer(memoryDriver()) },
    });
    return () => cache.getOrSet({ key: 'post:7', factory: load, ttl: 3_600_000, tags });
  },
};

async function hitsPerCpuSecond(hit, milliseconds) {
  const [before, end] = [cpuSeconds(), performance.now() + milliseconds];
  let hits = 0;
  let last;
  while (performance.now() < end) {
    for (let call = 0; call < 1000; call++, hits++) {
      const value = await hit();
      if (value === last || value.id !== row.id) throw new Error(`${name} gave a shared or wrong value`);
      last = value;
    }
  }
  const rate = hits / (cpuSeconds() - before);
  assert.deepEqual({ ...last }, row);
  assert.equal(loads, 1);
  return rate;
}

Promise.resolve(CONTESTANTS[name]()).then(async (hit) => {
  await hit();
  answerParent('ready', (milliseconds) => hitsPerCpuSecond(hit, milliseconds));
});
