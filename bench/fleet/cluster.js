// How evenly page hits spread over a Cluster of six masters, and what the loss of one costs.
const assert = require('node:assert/strict');
const { coreOf } = require('@x/cache-core/internal');
const { startPostSite } = require('../../test/support/post-site');
const { open } = require('../../test/support/redis-clients');
const { mostOverMean, workDuring } = require('../../test/support/redis-figures');
const { masterOf, startCluster } = require('../../test/support/redis-topologies');

const PAGES = Array.from({ length: 1000 }, (_, id) => id);

/** One request at a time, so that no two share a read. */
async function hitsOn(site) {
  const hits = [];
  for (const id of PAGES) if (await site.visit(id)) hits.push(id);
  return hits;
}

/** The pages whose entry, URL's tags or declared tag are on this master. */
async function pagesOn({ admin }) {
  const keys = await admin.keys('*');
  return new Set(keys.flatMap((key) => /#xc:(?:page|own:url|tag):.*posts?[/:](\d+)/.exec(key)?.[1] ?? []));
}

async function measure(oldestRelease) {
  const cluster = await startCluster({ masters: 6, args: ['--cluster-require-full-coverage', 'no'] });
  const { store, close } = open({ address: cluster.address });
  const site = await startPostSite({ store, oldestRelease, timeout: 250 });
  try {
    await hitsOn(site);
    await hitsOn(site);
    const { commands } = await workDuring(cluster.nodes, async () =>
      assert.deepEqual(await hitsOn(site), PAGES),
    );
    const lost = await masterOf(cluster, coreOf(site.cache).keys.root);
    const needing = (await pagesOn(lost)).size;
    await lost.stop();
    return { busiest: mostOverMean(commands), needing, missed: PAGES.length - (await hitsOn(site)).length };
  } finally {
    await site.stop();
    close();
    await cluster.stop();
  }
}

exports.run = async () => {
  const [spread, plain] = [await measure('0.2'), await measure(undefined)];
  const without = (ratio) => [{ name: 'without oldestRelease', ratio }];
  return [
    {
      name: 'commands on the busiest of six masters, against the mean',
      ratio: spread.busiest,
      atMost: 1.3,
      peers: without(plain.busiest),
    },
    {
      name: 'pages that miss with a master down, against those with a key on it',
      ratio: spread.missed / spread.needing,
      atMost: 1.1,
      against: `${spread.needing} of ${PAGES.length}`,
      peers: without(plain.missed / plain.needing),
    },
  ];
};
