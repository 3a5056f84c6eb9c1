// How often a 2 s page with steady visitors runs its handler, while unrelated things are invalidated.
const { strictEqual } = require('node:assert');
const { once } = require('node:events');
const { setTimeout: pause } = require('node:timers/promises');
const { createCache } = require('@x/cache-core');
const { coreOf, currentScope, generationKey } = require('@x/cache-core/internal');
const { redisStore } = require('@x/cache-core/redis');
const { pageCache } = require('@x/page-cache');
const express = require('express');
const Redis = require('ioredis');
const { startRedis } = require('../../test/support/redis');
const { answerParent, startProcess } = require('../rounds');

const PAGE_MS = 2000;
const VISIT_EVERY_MS = 20;
const GIVE_UP_AFTER_MS = 20_000;
const MOST_AT_ONCE = 1000;

const cacheOn = (client) => createCache(client && { store: redisStore(client), timeout: '10s' });

/** Calls `write` at a steady rate. The function that it returns stops that, and gives the rate reached. */
function writeSteadily(perSecond, write) {
  const startedAt = performance.now();
  const seconds = () => (performance.now() - startedAt) / 1000;
  let [begun, done] = [0, 0];
  const timer = setInterval(() => {
    const due = Math.min(seconds() * perSecond, done + MOST_AT_ONCE);
    while (begun < due) write(begun++).then(() => done++);
  }, 2);
  return () => (clearInterval(timer), done / seconds());
}

const SITES = {
  tags: (cache) => ({ read: () => 'page', write: (serial) => cache.invalidate(`other:${serial}`) }),
  // The tags that the query cache gives, without a database, which couldn't keep up on the same machine.
  rows(cache) {
    const core = coreOf(cache);
    const generation = generationKey(core.keys.ownTag('table', 'posts'), 'layout');
    const rowOf = (id) => ({ generation, tags: [core.keys.ownTag('row', `posts[id=${id}]`)] });
    return {
      read: () => (currentScope().dependencies.addRowTags(core, rowOf(-1)), 'page'),
      write: (serial) => core.invalidate({ tags: [], rows: [rowOf(serial)] }, { tags: [] }),
    };
  },
};

/** Visits until the first hit, and counts every run that began before then. */
async function runsUntilHit(cache, read) {
  let [runs, isHit] = [0, false];
  const handler = async (req, res) => {
    runs++;
    const text = await read();
    await pause(PAGE_MS);
    res.send(text);
  };
  const server = express()
    .use(pageCache({ cache, duration: '1h', tags: 'page' }), handler)
    .listen(0, '127.0.0.1');
  await once(server, 'listening');
  const visit = async () => {
    const response = await fetch(`http://127.0.0.1:${server.address().port}/`);
    strictEqual(await response.text(), 'page');
    isHit ||= response.headers.get('cache-status').includes('; hit');
  };
  const visits = [];
  for (const end = Date.now() + GIVE_UP_AFTER_MS; !isHit && Date.now() < end; await pause(VISIT_EVERY_MS))
    visits.push(visit());
  await Promise.all(visits);
  server.close();
  return isHit ? runs : Infinity;
}

/** On Redis the writer is a process of its own. */
async function measure(name, kind, perSecond, url) {
  const client = url && new Redis(url);
  const cache = cacheOn(client);
  const { read, write } = await SITES[kind](cache);
  const writer = url && (await startProcess(__filename, [kind, perSecond, url]));
  const stop = writer ? () => writer.ask('stop') : writeSteadily(perSecond, write);
  const runs = await runsUntilHit(cache, read);
  const reached = await stop();
  await writer?.stop();
  await cache.close();
  client?.disconnect();
  return {
    name: `runs of a 2 s page, ${name}`,
    ratio: runs,
    atMost: 3,
    against: `${Math.round(reached)} writes/s`,
  };
}

async function run() {
  const rows = [];
  for (const [kind, what] of [
    ['tags', 'other tags invalidated'],
    ['rows', 'other rows of its table written'],
  ]) {
    const redis = await startRedis();
    rows.push(await measure(`${what} on Redis`, kind, 5000, redis.url).finally(redis.stop));
    rows.push(await measure(`${what} in memory`, kind, 50_000));
  }
  return rows;
}

async function runWriter([kind, perSecond, url]) {
  const { write } = await SITES[kind](cacheOn(new Redis(url)));
  answerParent('ready', writeSteadily(Number(perSecond), write));
}

if (require.main === module) void runWriter(process.argv.slice(2));

module.exports = { run };
