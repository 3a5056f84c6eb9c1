// node bench/tiered-lag.js [rounds]
// How long after one process's invalidation has resolved another's tiered store still serves the entry.
const { availableParallelism, cpus } = require('node:os');
const { setImmediate: nextTurn } = require('node:timers/promises');
const { createCache } = require('@x/cache-core');
const { copyOf, open } = require('../test/support/redis-clients');
const { startCluster, startSingle } = require('../test/support/redis-topologies');
const { startRelay } = require('../test/support/relay');
const { answerParent, startProcess } = require('./rounds');

const SILENT_ROUNDS = 5;

// The machine's monotonic clock, which both processes share.
const now = () => Number(process.hrtime.bigint()) / 1e6;
const cacheOn = ({ store }) => createCache({ store, timeout: '10s' });

/** Reads once in each turn of its event loop, and notes when the last read that still hit began. */
function runReader(address) {
  const opened = open({ address, tiered: true });
  const cache = cacheOn(opened);
  let lastHit;

  async function readUntilMiss() {
    for (let hitAt = -Infinity; ; await nextTurn()) {
      const startedAt = now();
      if ((await cache.get('key')) === undefined) return hitAt;
      hitAt = startedAt;
    }
  }

  answerParent('ready', async (message) => {
    if (message === 'report') return lastHit;
    await copyOf(opened.store, cache.buildKey('key'));
    await cache.get('key');
    await cache.get('key');
    lastHit = readUntilMiss();
    return 'reading';
  });
}

async function measure(address, rounds, { readerAddress = address, beforeInvalidating } = {}) {
  const opened = open({ address });
  const cache = cacheOn(opened);
  const reader = await startProcess(__filename, ['--reader', JSON.stringify(readerAddress)]);
  const lags = [];
  for (let round = 0; round < rounds; round++) {
    await cache.set('key', round, { tags: ['tag'] });
    await reader.ask('read');
    beforeInvalidating?.();
    await cache.invalidate('tag');
    const resolvedAt = now();
    lags.push(Math.max(0, (await reader.ask('report')) - resolvedAt));
  }
  await reader.stop();
  opened.close();
  return lags.sort((one, other) => one - other);
}

async function measureSilent({ address, nodes }) {
  const relay = await startRelay(nodes[0].port);
  const beforeInvalidating = () =>
    [...relay.connections].findLast(({ sent }) => /subscribe/.test(sent)).hold('replies');
  const options = { readerAddress: { url: relay.url }, beforeInvalidating };
  return measure(address, SILENT_ROUNDS, options).finally(relay.stop);
}

function print(name, lags) {
  const at = (share) => `${lags[Math.ceil(lags.length * share) - 1].toFixed(2)} ms`;
  const late = lags.filter((lag) => lag > 0).length;
  console.log(`| ${[name, lags.length, late, at(0.5), at(0.99), at(1)].join(' | ')} |`);
}

async function main(rounds) {
  if (!Number.isInteger(rounds) || rounds < 1) throw new Error('Usage: node bench/tiered-lag.js [rounds]');
  console.log(`Node ${process.version}, ${availableParallelism()} × ${cpus()[0].model}\n`);
  console.log('| set-up | rounds | rounds with any lag | median | 99th percentile | most |');
  console.log('| --- | --- | --- | --- | --- | --- |');
  for (const [name, start, run] of [
    ['single server', startSingle, ({ address }) => measure(address, rounds)],
    ['Cluster of three', startCluster, ({ address }) => measure(address, rounds)],
    ['link gone silent', startSingle, measureSilent],
  ]) {
    const servers = await start();
    print(name, await run(servers).finally(servers.stop));
  }
}

const [first = '2000', address] = process.argv.slice(2);
if (first === '--reader') runReader(JSON.parse(address));
else {
  main(Number(first)).catch((error) => {
    console.error(error.message);
    process.exitCode = 1;
  });
}
