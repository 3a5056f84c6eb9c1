// The bytes that Redis sends for each stored miss, as the number of processes with a tiered store grows.
const assert = require('node:assert/strict');
const { startPostSite } = require('../../test/support/post-site');
const { copyOf, open } = require('../../test/support/redis-clients');
const { workDuring } = require('../../test/support/redis-figures');
const { startSingle } = require('../../test/support/redis-topologies');

const MISSES = 1000;

/** Each process is a client, a store and a site of its own, which is all that Redis could see of one. */
async function bytesPerMiss(processes) {
  const { address, nodes, stop } = await startSingle();
  const opened = Array.from({ length: processes }, () => open({ address, tiered: true }));
  const sites = await Promise.all(opened.map(({ store }) => startPostSite({ store })));
  try {
    await nodes[0].admin.set('warm', 'yes');
    await Promise.all(opened.map(({ store }) => copyOf(store, 'warm')));
    for (const site of sites) await site.visit('home').then(() => site.visit('home'));
    const { sent } = await workDuring(nodes, async () => {
      for (let id = 0; id < MISSES; id++) assert.equal(await sites[id % processes].visit(id), false);
    });
    assert.equal(
      sites.reduce((sum, { cache }) => sum + cache.stats().sets, 0),
      MISSES + 1,
    );
    return sent[0] / MISSES;
  } finally {
    await Promise.all(sites.map((site) => site.stop()));
    for (const { close } of opened) close();
    await stop();
  }
}

exports.run = async () => {
  const [few, many] = [await bytesPerMiss(10), await bytesPerMiss(100)];
  const name = 'bytes that Redis sends for a stored miss, 100 tiered processes against 10';
  return [{ name, ratio: many / few, atMost: 2, against: `${Math.round(few)} bytes` }];
};
