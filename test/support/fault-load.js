const { once } = require('node:events');
const { setTimeout: pause } = require('node:timers/promises');
const { createCache } = require('@x/cache-core');
const { randomId } = require('@x/cache-core/internal');
const { pageCache } = require('@x/page-cache');
const express = require('express');
const { fetchText } = require('./fetch-text');
const { seededRandom } = require('./random');
const { HOST } = require('./server-process');
const { until } = require('./waiting');

const READERS_PER_CACHE = 3;
const READ_EVERY = 10;
const WRITE_EVERY = 25;

/** One app, with its own cache, that serves the database's rows as values and as pages. */
async function startApp(store, options, rows, padding) {
  const cache = createCache({ ...options, store });
  const errors = [];
  cache.on('error', (error) => errors.push(error.message));
  const load = async (id) => {
    const { version } = rows[id];
    await pause(2);
    return `${version}${' '.repeat(padding)}`;
  };
  const value = (id) => cache.getOrSet(`row:${id}`, () => load(id), { tags: [`row:${id}`] });
  const server = express()
    .get('/:id', pageCache({ cache, duration: 600 }), async (req, res) =>
      res.send(await value(req.params.id)),
    )
    .listen(0, HOST);
  await once(server, 'listening');
  return { store, cache, errors, server, value, page: (id) => fetchText(server.address().port, `/${id}`) };
}

/**
 * Bounded load for fault tests. Each store stands for one process, whose readers ask for values and
 * pages while a writer changes rows and invalidates them. A read is stale if it is older than an
 * invalidation that had resolved before it began: in its own process, or `lag` ms earlier in another.
 * `lag` may be a function of the store.
 */
async function startLoad(
  stores,
  { lag = 0, timeout = 250, rows: count = 8, padding = 0, oldestRelease } = {},
) {
  const options = { keyPrefix: `load-${randomId()}`, timeout, lockTimeout: 1000, oldestRelease };
  const rows = Array.from({ length: count }, () => ({ version: 0, resolved: [] }));
  const apps = await Promise.all(stores.map((store) => startApp(store, options, rows, padding)));
  const random = seededRandom(1);
  const seen = { reads: 0, failed: [], stale: [], rejectedInvalidations: 0 };
  const lagOf = typeof lag === 'function' ? lag : () => lag;
  let running = true;
  let writing = true;
  let invalidating;

  async function read(app) {
    const [id, level] = [random.below(count), random.pick(['value', 'page'])];
    const binding = ({ by, at }) => by === app || performance.now() - at >= lagOf(app.store);
    const floor = rows[id].resolved.findLast(binding)?.version ?? 0;
    try {
      const version = Number.parseInt(await app[level](id));
      if (!(version >= floor)) seen.stale.push(`the ${level} of row ${id} was v${version} after v${floor}`);
    } catch (error) {
      seen.failed.push(error.message);
    }
    seen.reads++;
  }

  async function write() {
    if (!writing) return;
    const [id, by] = [random.below(count), random.pick(apps)];
    const version = ++rows[id].version;
    // Only a flush has mirrors to delete.
    const isFlush = oldestRelease && random.chance(0.1);
    invalidating = (isFlush ? by.cache.flush() : by.cache.invalidate(`row:${id}`)).then(
      () => rows[id].resolved.push({ version, by, at: performance.now() }),
      () => seen.rejectedInvalidations++,
    );
    await invalidating;
  }

  async function repeat(step, every) {
    while (running) await step().then(() => pause(every));
  }
  const readers = apps.flatMap((app) => Array(READERS_PER_CACHE).fill(() => read(app)));
  const loops = [repeat(write, WRITE_EVERY), ...readers.map((step) => repeat(step, READ_EVERY))];

  /** Waits until each of the named counts has grown by that much, in every cache. */
  function growth(amounts) {
    const before = apps.map(({ cache }) => cache.stats());
    const grown = ({ cache }, index) =>
      Object.entries(amounts).every(([name, by]) => cache.stats()[name] >= before[index][name] + by);
    return until(() => apps.every(grown), { attempts: 4000 });
  }

  async function stop() {
    running = false;
    await Promise.all(loops);
    for (const { server } of apps) server.close();
    await Promise.all(apps.map(({ cache }) => cache.close()));
  }

  return {
    seen,
    errors: () => apps.flatMap(({ errors }) => errors),
    growth,
    caching: () => growth({ invalidations: 2, sets: 3, hits: 20 }),
    faultReported: () => growth({ errors: 1 }),
    progress(reads = 100) {
      const goal = seen.reads + reads;
      return until(() => seen.reads >= goal, { attempts: 4000 });
    },
    /** Runs `task` while no invalidation is under way. */
    async pauseWrites(task) {
      writing = false;
      await invalidating;
      await task().finally(() => (writing = true));
    },
    stop,
    async finish() {
      await stop();
      expect({ failed: seen.failed, stale: seen.stale }).toEqual({ failed: [], stale: [] });
    },
  };
}

module.exports = { startLoad };
