const { createCache, memoryStore } = require('@x/cache-core');
const { fakeClock } = require('../../../../test/support/clock');
const { remoteStore } = require('../../../../test/support/stores');
const { gate } = require('../../../../test/support/waiting');
const { openParams } = require('../support/open');

/** A cached value made by `read`, and how often that has run. */
function builtFrom(cache, read) {
  const loader = jest.fn(read);
  return { loader, get: () => cache.getOrSet('built', loader) };
}

module.exports = (world) => {
  test('a parameter is loaded on demand, once, whether it is there or not', async () => {
    const { params, sent } = await openParams(world);
    await params.set('a', 1);
    await Promise.all([params.get('a'), params.has('b')]);
    sent.length = 0;
    expect([await params.get('A'), await params.has('b')]).toEqual([1, false]);
    expect(sent).toEqual([]);
  });

  test('preload loads its names and tolerates missing ones, and autoLoad loads all', async () => {
    const { params, table } = await openParams(world);
    await params.import({ a: 1, b: 2 });
    const some = await openParams(world, { table, preload: 'A, missing' });
    expect([await some.params.get('a'), await some.params.has('missing'), some.sent]).toEqual([1, false, []]);
    expect(await some.params.get('b')).toBe(2);
    expect(some.sent).not.toEqual([]);
    const all = await openParams(world, { table, autoLoad: true, defaults: { c: 3 } });
    expect([await all.params.get('b'), await all.params.get('c'), all.sent]).toEqual([2, 3, []]);
  });

  test('processes that share a store see each other’s changes', async () => {
    const shared = memoryStore();
    const cacheOn = () => createCache({ store: remoteStore(undefined, shared), timeout: 20_000 });
    const { params: one, table } = await openParams(world, { cache: cacheOn() });
    const { params: other } = await openParams(world, {
      cache: cacheOn(),
      table,
      autoLoad: true,
      caseSensitive: true,
    });
    const changes = [
      () => one.set('A', 1),
      () => one.import({ a: 2 }),
      () => one.purge('a'),
      () => one.set('A', 3),
      () => one.purge(),
    ];
    const seen = [await other.get('A', 'none')];
    for (const change of changes) seen.push(await change().then(() => other.get('A', 'none')));
    expect(seen).toEqual(['none', 1, 2, 'none', 3, 'none']);
  });

  test('two tables, or two databases, on one cache keep their own values', async () => {
    const cache = createCache();
    const first = await openParams(world, { cache });
    const knex = world.connect(await world.ownPlace({ empty: true }));
    const others = [
      await openParams(world, { cache }),
      await openParams(world, { cache, knex, table: first.table }),
    ];
    await first.params.set('a', 1);
    await first.params.get('a');
    for (const { params } of others) expect(await params.has('a')).toBe(false);
  });

  test.each([
    ['loaded for it', () => {}],
    ['in memory already', (params) => params.set('a', 1).then(() => params.get('a'))],
    ['known to be absent', (params) => params.has('a')],
    ['preloaded', (params) => params.set('a', 1).then(() => params.load())],
  ])(
    'what read a parameter that was %s is invalidated when that changes, and no other',
    async (_, prepare) => {
      const cache = createCache();
      const { params } = await openParams(world, { cache });
      await prepare(params);
      const built = builtFrom(cache, () => params.get('a', 0));
      await built.get();
      await params.set('b', 1);
      await built.get();
      expect(built.loader).toHaveBeenCalledTimes(1);
      await params.set('A', 2);
      expect(await built.get()).toBe(2);
    },
  );

  test('what read all parameters is invalidated when one is added, even without a cache of their own', async () => {
    const { params } = await openParams(world);
    const built = builtFrom(createCache(), () => params.load());
    await built.get();
    await built.get();
    expect(built.loader).toHaveBeenCalledTimes(1);
    await params.set('a', 1);
    expect(await built.get()).toEqual({ a: 1 });
  });

  test('a change that lands while a parameter is being loaded wins', async () => {
    for (const read of [(params) => params.get('a'), (params) => params.load()]) {
      const { params, knex } = await openParams(world);
      await params.set('a', 'old');
      const [hasRead, mayAnswer] = [gate(), gate()];
      const send = knex.client.query.bind(knex.client);
      const spy = jest.spyOn(knex.client, 'query').mockImplementation(async (connection, query) => {
        const answer = await send(connection, query);
        if (!query.sql.includes('value')) return answer;
        spy.mockRestore();
        hasRead.open();
        return mayAnswer.promise.then(() => answer);
      });
      const slow = read(params);
      await hasRead.promise;
      await params.set('a', 'new');
      mayAnswer.open();
      await slow;
      expect(await params.get('a')).toBe('new');
    }
  });

  test('an edit by hand is seen after the duration, or at once by load(), which invalidates what was built', async () => {
    const clock = fakeClock();
    const cache = createCache();
    const { params, table } = await openParams(world, { cache });
    await params.set('a', 1);
    const built = builtFrom(cache, () => params.get('a'));
    await built.get();
    await world.plain(table).update({ value: '2' });
    expect(await params.get('a')).toBe(1);
    await params.load();
    expect([await params.get('a'), await built.get()]).toEqual([2, 2]);
    await world.plain(table).update({ value: '3' });
    clock.advance(61);
    expect(await params.get('a')).toBe(3);
  });

  test('on a knex with a query cache, plain SQL invalidates parameters, and set invalidates queries', async () => {
    const { db, cache } = world.open();
    const { params, table } = await openParams(world, { knex: db, cache });
    await params.set('a', 1);
    for (const [value, fill] of [
      [2, () => params.get('a')],
      [3, () => db.cache(() => params.load())],
    ]) {
      await cache.flush();
      await fill();
      await db(table).update({ value: String(value) });
      expect(await params.get('a')).toBe(value);
    }
    await db(table).pluck('value').cache();
    await params.set('a', 4);
    expect(await db(table).pluck('value').cache()).toEqual(['4']);
  });

  test('without a cache of their own, they use that of the knex', async () => {
    const { db, cache, warnings } = world.open({ store: remoteStore() });
    const { params } = await openParams(world, { knex: db, defaults: { a: 1 } });
    const read = () => cache.getOrSet('built', () => params.get('a'));
    await read();
    expect(await cache.get('built')).toBe(1);
    await params.set('a', 2);
    expect(await read()).toBe(2);
    expect(warnings).toEqual([]);
  });

  test('while the store is down, reads and writes work, and the failure is an error event', async () => {
    let isDown = false;
    const store = remoteStore((name, args, proceed) =>
      isDown ? Promise.reject(new Error('down')) : proceed(),
    );
    const errors = [];
    const cache = createCache({ store, timeout: 20_000 }).on('error', ({ message }) => errors.push(message));
    const { params } = await openParams(world, { cache });
    await params.get('a', 0);
    isDown = true;
    await params.set('a', 1);
    expect(await params.get('a')).toBe(1);
    expect(errors).toContainEqual(expect.stringContaining('invalidation of a parameter failed'));
    isDown = false;
    expect(await params.get('a')).toBe(1);
    await cache.close();
  });
};
