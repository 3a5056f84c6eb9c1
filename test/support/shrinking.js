const { createCache } = require('@x/cache-core');
const { randomId } = require('@x/cache-core/internal');
const { setTimeout: pause } = require('node:timers/promises');

const ENTRIES = Number(process.env.TEST_SHRINK_ENTRIES ?? 1000);
const WRITERS = 8;
/** A tag record outlives its entries by a quarter and a second, and a server may round up. */
const GONE_AFTER = (seconds) => seconds * 1250 + 1000;

/**
 * Stores short-lived entries, each with a tag of its own, and expects under 1% of the items to remain once
 * they have expired and `prune` has run. `count` asks the server itself how many items it holds, so the
 * server must be the test's own. TEST_SHRINK_ENTRIES sets the number of entries. The store is closed.
 */
async function expectToShrink({ store, count, prune = () => {}, entries = ENTRIES, duration = 2 }) {
  const cache = createCache({ store, keyPrefix: randomId(), timeout: '60s' });
  const errors = [];
  cache.on('error', (error) => errors.push(error.message));
  const before = await count();
  const held = async () => (await count()) - before;
  let [next, peak] = [0, 0];

  async function write() {
    while (next < entries) {
      const id = next++;
      const options = { duration, tags: [`tag:${id}`] };
      // A load leaves a lock and a fence too, so some entries come that way.
      if (id % 10 === 0) await cache.getOrSet(`entry:${id}`, () => id, options);
      else await cache.set(`entry:${id}`, id, options);
      if (id % Math.ceil(entries / 10) === 0) peak = Math.max(await held(), peak);
    }
  }

  try {
    await Promise.all(Array.from({ length: WRITERS }, write));
    peak = Math.max(await held(), peak);
    await pause(GONE_AFTER(duration));
    let left = Infinity;
    for (let attempt = 0; attempt < 40 && left >= peak / 100; attempt++) {
      if (attempt > 0) await pause(500);
      await prune();
      left = await held();
    }
    if (process.env.TEST_SHRINK_ENTRIES) console.log(`${store.name}: ${left} of ${peak} items are left`);
    expect(errors).toEqual([]);
    expect(cache.stats().sets).toBeGreaterThan(entries * 0.9);
    expect(left).toBeLessThan(peak / 100);
  } finally {
    await cache.close();
  }
}

/** The time that `expectToShrink` may take, for the test's time-out. */
const SHRINK_TIMEOUT = 60_000 + ENTRIES * 30;

module.exports = { SHRINK_TIMEOUT, expectToShrink };
