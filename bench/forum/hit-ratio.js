// The forum's page hits under writes, as a share of those of a perfect cache, which misses only a page that is
// new to it or has changed. Every answer is compared with a fresh render.
const { strictEqual } = require('node:assert');
const { once } = require('node:events');
const { Agent, get } = require('node:http');
const { text } = require('node:stream/consumers');
const { createCache } = require('@x/cache-core');
const { redisStore } = require('@x/cache-core/redis');
const { pageCache } = require('@x/page-cache');
const { queryCache } = require('@x/query-cache');
const express = require('express');
const Redis = require('ioredis');
const { connect, startDatabase } = require('../../test/support/databases');
const { adviceFor } = require('../../test/support/programs');
const { startRedis } = require('../../test/support/redis');
const { createForum, render, trafficOf } = require('./site');

const VIEWS = 6000;
const TARGETS = new Map([
  [2, 0.95],
  [10, 0.85],
]);

async function hitsOf(place, writesPer100, { store, granularity }) {
  const plain = connect(place);
  await createForum(plain);
  const cache = createCache({ store, timeout: '10s' });
  const db = queryCache(connect(place), { cache, granularity });
  const server = express()
    .use(pageCache({ cache, duration: '1h' }), async (req, res) => res.send(await render(db, req.path)))
    .listen(0, '127.0.0.1');
  await once(server, 'listening');
  const options = { host: '127.0.0.1', port: server.address().port, agent: new Agent({ keepAlive: true }) };
  const traffic = trafficOf(1);
  const lastSeen = new Map();
  const hits = { ours: 0, perfect: 0 };
  try {
    for (let view = 0; view < VIEWS; view++) {
      if (traffic.chance(writesPer100 / 100)) await traffic.write(db);
      const path = traffic.view();
      const [response] = await once(get({ ...options, path }), 'response');
      const [body, fresh] = [await text(response), await render(plain, path)];
      strictEqual(body, fresh, `${path} is stale`);
      if (response.headers['cache-status'].includes('; hit')) hits.ours++;
      if (lastSeen.get(path) === fresh) hits.perfect++;
      lastSeen.set(path, fresh);
    }
    return hits;
  } finally {
    options.agent.destroy();
    server.close();
    await Promise.all([plain.destroy(), db.destroy(), cache.close()]);
  }
}

async function rowsOn(dialect, settings) {
  const server = await startDatabase(dialect);
  const percent = (hits) => `${((100 * hits) / VIEWS).toFixed(1)}%`;
  const rows = [];
  try {
    for (const [writes, target] of TARGETS) {
      for (const [name, optionsOf] of Object.entries(settings)) {
        const options = await optionsOf();
        const { ours, perfect } = await hitsOf(await server.create(), writes, options);
        rows.push({
          name: `forum, ${writes} writes per 100 views, ${dialect}, ${name}`,
          ratio: ours / perfect,
          target: dialect === 'postgres' && !options.granularity ? target : 0,
          against: `a perfect cache: ${percent(ours)} of views against ${percent(perfect)}`,
        });
      }
    }
    return rows;
  } finally {
    await server.stop();
  }
}

async function run() {
  const redis = adviceFor('redis-server') ? undefined : await startRedis();
  const client = redis && new Redis(redis.url);
  const memory = () => ({});
  const onRedis = async () => (await client.flushall(), { store: redisStore(client) });
  try {
    return [
      ...(await rowsOn('postgres', {
        memory,
        ...(redis && { Redis: onRedis }),
        'by table': () => ({ granularity: 'table' }),
      })),
      ...(adviceFor('mariadb') ? [] : await rowsOn('mariadb', { memory })),
      ...(await rowsOn('sqlite', { memory })),
    ];
  } finally {
    client?.disconnect();
    await redis?.stop();
  }
}

module.exports = { run };
