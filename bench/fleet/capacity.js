// node bench/fleet/capacity.js
// What one page asks of Redis: the figures from which docs/redis.md works out a fleet's needs.
const assert = require('node:assert/strict');
const { setTimeout: pause } = require('node:timers/promises');
const { startPostSite } = require('../../test/support/post-site');
const { open } = require('../../test/support/redis-clients');
const { total, workDuring } = require('../../test/support/redis-figures');
const { startCluster, startSingle } = require('../../test/support/redis-topologies');
const { TAGS, render } = require('../http/page');

const PAGES = 500;
const IDLE_SECONDS = 5;

async function printWork(name, nodes, count, task) {
  const work = await workDuring(nodes, task);
  const each = (figure) => total(work[figure]) / count;
  const cells = [each('commands').toFixed(1), Math.round(each('received')), Math.round(each('sent'))];
  console.log(`| ${name} | ${cells.join(' | ')} |`);
}

async function measure(name, { address, nodes }, tiered) {
  const { store, close } = open({ address, tiered });
  const site = await startPostSite(
    { store, keyPrefix: tiered ? 'tier' : 'shop', oldestRelease: '0.2' },
    { body: render(), tagCount: TAGS.length },
  );
  const visitAll = async (from, hit) => {
    for (let id = from; id < from + PAGES; id++) assert.equal(await site.visit(id), hit);
  };
  // Other pages first, so that the records which all pages share exist.
  await visitAll(PAGES, false);
  await printWork(`${name}: a stored miss`, nodes, PAGES, () => visitAll(0, false));
  await printWork(`${name}: a first hit`, nodes, PAGES, () => visitAll(0, true));
  await printWork(`${name}: a later hit`, nodes, PAGES, () => visitAll(0, true));
  if (tiered) {
    await printWork(`${name}: an idle second`, nodes, IDLE_SECONDS, () => pause(IDLE_SECONDS * 1000));
  } else {
    await printWork(`${name}: an invalidation`, nodes, PAGES, async () => {
      for (let id = 0; id < PAGES; id++) await site.cache.invalidate(`post:${id}:0`);
    });
  }
  await site.stop();
  close();
}

async function main() {
  console.log('| | commands | bytes to Redis | bytes from Redis |\n| --- | --- | --- | --- |');
  const single = await startSingle();
  await measure('one server', single, false)
    .then(() => measure('tiered', single, true))
    .finally(single.stop);
  const cluster = await startCluster({ masters: 6 });
  await measure('six masters', cluster, false).finally(cluster.stop);
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
