const { setImmediate: nextTurn, setTimeout: pause } = require('node:timers/promises');
const { addTags, createCache, globalStateDependency, requestScope } = require('@x/cache-core');
const { randomId } = require('@x/cache-core/internal');
const { seededRandom } = require('./random');
const { gate } = require('./waiting');

/** Each row of the model's database tells the cache of a change in its own way. */
const ROWS = ['tag', 'late-tag', 'delete', 'set', 'state'];
/** Values that are built from rows and from one another. */
const VIEWS = { a: ['tag', 'delete'], b: ['late-tag', 'set'], c: ['a', 'state'], d: ['b', 'c'] };
const SLOW = [
  ['tag', 'loader'],
  ['tag', 'loader'],
  ['tag', 'set'],
  ['delete', 'set'],
  ['delete', 'getOrSet'],
];
const READABLE = [...ROWS, ...Object.keys(VIEWS)];

/** Delays each call on its way there and back, so that calls overtake one another. Without `dawdle`, it only notes keys. */
function reordering(store, dawdle, seenKeys) {
  const slow = { ...store, name: store.name, reach: store.reach, close: undefined };
  for (const name of ['get', 'set', 'swap', 'delete', 'increment', 'clear']) {
    if (!store[name]) continue;
    const delayed = async (args) => {
      await dawdle();
      const answer = await store[name](...args);
      await dawdle();
      return answer;
    };
    slow[name] = (...args) => {
      if (name === 'get') args[0].forEach((key) => seenKeys.add(key));
      return dawdle ? delayed(args) : store[name](...args);
    };
  }
  return slow;
}

const inRequest = (task) =>
  new Promise((resolve, reject) => requestScope()({}, {}, () => task().then(resolve, reject)));

class Model {
  versions = Object.fromEntries(ROWS.map((row) => [row, 0]));
  /** The newest version of each row whose invalidation has resolved. */
  floors = { ...this.versions };
  writing = new Set();
  stale = [];
  /** For each slow computation that is under way, a function that ends it and then checks its key. */
  slow = [];
  slowLoads = 0;

  constructor(dawdle) {
    this.dawdle = dawdle;
  }

  optionsOf(name) {
    if (name === 'state') return { dependency: globalStateDependency('state') };
    return name === 'tag' ? { tags: ['tag'] } : {};
  }

  /** Answers `[row, version]` for every row that went into the value. */
  load(cache, name) {
    const loader = async () => {
      if (VIEWS[name]) return (await Promise.all(VIEWS[name].map((part) => this.load(cache, part)))).flat();
      const version = this.versions[name];
      await this.dawdle(20);
      if (name === 'late-tag') addTags(name);
      return [[name, version]];
    };
    return cache.getOrSet(name, loader, this.optionsOf(name));
  }

  async check(name, read) {
    const floors = { ...this.floors };
    for (const [row, version] of (await read()) ?? []) {
      if (version < floors[row]) this.stale.push(`${name} had ${row} v${version} after v${floors[row]}`);
    }
  }

  /** As a controller would: read the database first, and cache the result later. */
  readThenStore(cache, viaLoader) {
    return inRequest(async () => {
      const value = [['tag', this.versions.tag]];
      await this.dawdle(20);
      const options = this.optionsOf('tag');
      await (viaLoader ? cache.getOrSet('tag', () => value, options) : cache.set('tag', value, options));
    });
  }

  /** Begins a computation that reads a row at once, and stores it only when a later step ends it. */
  async beginSlow(cache, row, way) {
    const [begun, ending] = [gate(), gate()];
    const compute = async () => {
      const value = [[row, this.versions[row]]];
      begun.open();
      await ending.promise;
      return value;
    };
    // A loader has a key of its own, or it would wait for the others instead of overlapping them.
    const key = way === 'loader' ? `slow ${this.slowLoads++}` : row;
    const options = this.optionsOf(row);
    const done =
      way === 'loader'
        ? cache.getOrSet(key, compute, options)
        : inRequest(async () => {
            const value = await compute();
            await (way === 'set'
              ? cache.set(key, value, options)
              : cache.getOrSet(key, () => value, options));
          });
    await begun.promise;
    this.slow.push(async () => {
      ending.open();
      await done;
      await this.check(key, () => cache.get(key));
    });
  }

  async write(cache, row, byFlush) {
    // Two sets of one key have no order but the app's, so the model's writers take turns.
    if (this.writing.has(row)) return;
    this.writing.add(row);
    const version = ++this.versions[row];
    if (byFlush) await cache.flush();
    else if (row === 'delete') await cache.delete(row);
    else if (row === 'set') await cache.set(row, [[row, version]]);
    else if (row === 'state') await cache.setState(row, version);
    else await cache.invalidate(row);
    this.floors[row] = version;
    this.writing.delete(row);
  }
}

/** A model whose source is sometimes slow or down, and whose callers use the options for that. */
class ModelWithOutages extends Model {
  thrown = [];

  constructor(dawdle, random, tally) {
    super(dawdle);
    Object.assign(this, { random, tally });
  }

  load(cache, name) {
    if (VIEWS[name]) return super.load(cache, name);
    const { random } = this;
    const loader = async () => {
      const read = [[name, this.versions[name]]];
      if (name === 'late-tag') addTags(name);
      await (random.chance(0.3) ? pause(4) : this.dawdle(20));
      if (random.chance(0.2)) throw Object.assign(new Error('Outage'), { read });
      return read;
    };
    return cache.getOrSet(name, loader, {
      ...this.optionsOf(name),
      duration: random.pick(['1ms', '1h']),
      staleIfError: random.pick([0, '1h']),
      softTimeout: 1,
      hardTimeout: random.pick([2, '1m', '1m']),
      errorDuration: '1h',
    });
  }

  /** An error that a caller has had before is a remembered one, and must be as current as a value. */
  check(name, read) {
    const earlier = this.thrown.length;
    return super.check(name, () =>
      read().catch((error) => {
        if (error.name === 'TimeoutError') return void this.tally.timeouts++;
        if (!error.read) throw error;
        if (VIEWS[name]) return undefined;
        const isRepeated = this.thrown.slice(0, earlier).includes(error);
        this.thrown.push(error);
        if (isRepeated) this.tally.repeats++;
        return isRepeated ? error.read : undefined;
      }),
    );
  }

  /** It may wait for a load that fails. */
  readThenStore(...args) {
    return this.check('a', () => super.readThenStore(...args));
  }
}

async function runOnce(
  stores,
  seed,
  { workers, steps, prepare, delaysCalls, busy, outages, optionsFor, flushes },
) {
  const random = seededRandom(seed);
  const dawdle = async (most = 4) => {
    for (let turns = random.below(most); turns > 0; turns--) await nextTurn();
  };
  const seenKeys = new Set();
  const keyPrefix = `never-stale-${randomId()}`;
  const caches = stores.map((store, index) =>
    createCache({
      store: reordering(store, delaysCalls && dawdle, seenKeys),
      keyPrefix,
      timeout: '30s',
      ...optionsFor?.(index),
    }),
  );
  const errors = [];
  for (const cache of caches) prepare(cache.on('error', (error) => errors.push(error.message)));
  const model = outages ? new ModelWithOutages(dawdle, random, outages) : new Model(dawdle);

  async function step() {
    const [cache, name, roll] = [random.pick(caches), random.pick(READABLE), random.below(100)];
    if (roll < 45) await model.check(name, () => model.load(cache, name));
    else if (roll < 55) await model.check(name, () => inRequest(() => model.load(cache, name)));
    else if (roll < 72) await model.check(name, () => cache.get(name));
    else if (roll < 78) await model.readThenStore(cache, random.chance(0.5));
    else if (roll < 93) await model.write(cache, random.pick(ROWS), random.chance(flushes));
    else if (seenKeys.size > 0) await random.pick(stores).delete([random.pick([...seenKeys])]);
  }

  async function busyStep() {
    const [cache, roll] = [random.pick(caches), random.below(100)];
    const writer = busy.otherWriter && random.chance(0.5) ? busy.otherWriter(keyPrefix) : cache;
    if (roll < 30) await model.beginSlow(cache, ...random.pick(SLOW));
    else if (roll < 58) await model.slow.splice(random.below(model.slow.length), 1)[0]?.();
    else if (roll < 70) await model.write(writer, random.pick(['tag', 'delete']), random.chance(0.03));
    else if (roll < 82) await busy.overflowHistory(cache, keyPrefix);
    else await step();
  }

  const work = async () => {
    for (let done = 0; done < steps; done++) await (busy ? busyStep() : step());
  };
  await Promise.all(Array.from({ length: workers }, work));
  for (const end of model.slow) await end();
  const hits = caches.reduce((sum, cache) => sum + cache.stats().hits, 0);
  await Promise.all(caches.map((cache) => cache.close()));
  return { hits, errors, stale: model.stale.map((read) => `seed ${seed}: ${read}`) };
}

/**
 * Interleaves reads, nested loads, writes, invalidations and evictions, and collects every read that
 * was older than an invalidation which had resolved before it began. Each of `stores` stands for one
 * process, so they must all reach the same data without lag. They are left open.
 *
 * With `busy`, slow computations overlap too, and `busy.overflowHistory(cache, keyPrefix)` is called among
 * them. `busy.otherWriter(keyPrefix)` may give one more cache that writes.
 *
 * With `outages`, loads are slow or fail, and `outages.timeouts` and `outages.repeats` count what callers got.
 *
 * `optionsFor(index)` gives further options for a store's cache. `flushes` is the share of writes that flush.
 */
async function findStaleReads(
  stores,
  {
    seeds = 5,
    workers = 6,
    steps = 40,
    prepare = () => {},
    delaysCalls = true,
    busy,
    outages,
    optionsFor,
    flushes = 0.05,
  } = {},
) {
  const total = { hits: 0, errors: [], stale: [] };
  for (let seed = 1; seed <= seeds; seed++) {
    const { hits, errors, stale } = await runOnce(stores, seed, {
      workers,
      steps,
      prepare,
      delaysCalls,
      busy,
      outages,
      optionsFor,
      flushes,
    });
    total.hits += hits;
    total.errors.push(...errors);
    total.stale.push(...stale);
  }
  return total;
}

async function expectNeverStale(stores, options) {
  const { hits, errors, stale } = await findStaleReads(stores, options);
  expect({ stale, errors }).toEqual({ stale: [], errors: [] });
  // A cache that stored nothing would never be stale either.
  expect(hits).toBeGreaterThan(20);
}

module.exports = { expectNeverStale, findStaleReads };
