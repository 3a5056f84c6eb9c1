const { mkdirSync, rmSync, symlinkSync, utimesSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { pathToFileURL } = require('node:url');
const {
  chainedDependency,
  createCache,
  directoryDependency,
  expressionDependency,
} = require('@x/cache-core');
const { fileDependency, globalStateDependency, memoryStore, tagDependency } = require('@x/cache-core');
const { fakeClock } = require('../../../../test/support/clock');
const { scratchDirectory } = require('../../../../test/support/server-process');
const { remoteStore } = require('../../../../test/support/stores');
const { STORE_KINDS, inRequest, watchedCache } = require('../support');

describe.each(STORE_KINDS)('dependencies %s', (_, newStore) => {
  let cache, scratch;
  const at = (...names) => join(scratch.path, ...names);
  beforeEach(() => {
    cache = watchedCache({ store: newStore(), lockTimeout: '1m' });
    scratch = scratchDirectory();
  });
  afterEach(() => scratch.remove());

  /** For each change in turn, whether it invalidated an entry stored just before. */
  async function invalidatedBy(dependency, ...changes) {
    const invalidated = [];
    for (const change of changes) {
      await cache.set('key', 1, { dependency });
      expect(await cache.get('key')).toBe(1);
      await change();
      invalidated.push(!(await cache.exists('key')));
    }
    return invalidated;
  }

  test('a tag dependency invalidates its entry with any of its tags', async () => {
    const changes = ['a', 'b', 'c'].map((tag) => () => cache.invalidate(tag));
    expect(await invalidatedBy(tagDependency('a', 'b', { reusable: false }), ...changes)).toEqual([
      true,
      true,
      false,
    ]);
  });

  test('a file dependency invalidates its entry when the file appears, changes, is touched or goes', async () => {
    const write = (text) => () => (writeFileSync(at('file'), text), utimesSync(at('file'), 1000, 1000));
    const changes = [write('a'), write('b'), () => utimesSync(at('file'), 5, 5), () => rmSync(at('file'))];
    const other = () => writeFileSync(at('other'), '');
    const invalidated = await invalidatedBy(fileDependency(pathToFileURL(at('file'))), ...changes, other);
    expect(invalidated).toEqual([true, true, true, true, false]);
  });

  test.each([
    [{}, [true, true, true]],
    [{ recursive: false }, [true, true, false]],
    [{ filter: /\.md$/g }, [true, false, true]],
    [{ filter: (path) => path.endsWith('.txt') }, [false, true, false]],
  ])(
    'a directory dependency with %p is invalidated by the files that count',
    async (options, invalidated) => {
      mkdirSync(at('below'));
      symlinkSync(scratch.path, at('below', 'circle'));
      const changes = ['a.md', 'b.txt', 'below/c.md'].map((name) => () => writeFileSync(at(name), ''));
      expect(await invalidatedBy(directoryDependency(scratch.path, options), ...changes)).toEqual(
        invalidated,
      );
    },
  );

  test('an expression dependency invalidates its entry when its result changes', async () => {
    let result = { a: 1, b: 2 };
    const changes = [
      () => (result = { b: 2, a: 1 }),
      () => (result = { a: '1', b: 2 }),
      () => (result = undefined),
    ];
    expect(
      await invalidatedBy(
        expressionDependency('result', async () => result),
        ...changes,
      ),
    ).toEqual([false, true, true]);
  });

  test('a state dependency invalidates its entry when the state changes', async () => {
    const changes = [{ n: 1 }, { n: 1 }, { n: 2 }, undefined].map(
      (value) => () => cache.setState('state', value),
    );
    expect(await invalidatedBy(globalStateDependency('state'), ...changes)).toEqual([
      true,
      false,
      true,
      true,
    ]);
  });

  test('a loader that reads a state depends on it', async () => {
    await cache.setState('theme', 'dark');
    expect(await cache.getOrSet('key', () => cache.getState('theme'))).toBe('dark');
    await cache.setState('theme', 'light');
    expect(await cache.getOrSet('key', () => cache.getState('theme'))).toBe('light');
  });

  test('a chained dependency is invalidated by any of its parts', async () => {
    let version = 1;
    const chain = chainedDependency(
      tagDependency('tag'),
      chainedDependency(expressionDependency('v', () => version)),
    );
    expect(
      await invalidatedBy(
        chain,
        () => cache.invalidate('tag'),
        () => version++,
        () => {},
      ),
    ).toEqual([true, true, false]);
  });

  test('a dependency is sampled before the computation', async () => {
    let version = 1;
    await cache.getOrSet('key', () => version++, {
      dependency: expressionDependency('v', async () => version),
    });
    expect(await cache.exists('key')).toBe(false);
  });

  test('of two entries that share a dependency, refreshing one does not revive the other', async () => {
    let version = 1;
    const dependency = expressionDependency('v', () => version);
    await cache.multiSet(
      [
        ['a', 1],
        ['b', 1],
      ],
      { dependency },
    );
    version++;
    await cache.getOrSet('a', () => 2, { dependency });
    expect(await cache.multiGet(['a', 'b'])).toEqual([2, undefined]);
  });

  test.each([
    [{}, 1],
    [{ reusable: false }, 3],
  ])('with %p it is sampled %p times in a request of three reads', async (options, looks) => {
    const look = jest.fn(() => 1);
    await cache.set('key', 1, { dependency: expressionDependency('v', look, options) });
    look.mockClear();
    await inRequest(async () => [await cache.get('key'), await cache.get('key'), await cache.get('key')]);
    expect(look).toHaveBeenCalledTimes(looks);
  });

  test('checkEvery spaces the checks', async () => {
    const clock = fakeClock();
    let version = 1;
    const dependency = expressionDependency('v', async () => version, { checkEvery: 10 });
    expect(
      await invalidatedBy(
        dependency,
        () => version++,
        () => clock.advance(9),
        () => clock.advance(1),
      ),
    ).toEqual([false, false, true]);
  });

  test('one that throws makes a miss and an error event, and nothing is stored under it', async () => {
    const look = jest.fn(() => 1);
    const dependency = expressionDependency('v', look);
    await cache.set('key', 'old', { dependency });
    look.mockRejectedValue(new Error('down'));
    expect(await cache.getOrSet('key', () => 'loaded', { dependency })).toBe('loaded');
    expect(cache.errors[0].message).toBe('The dependency expression:v failed: down');
    look.mockResolvedValue(2);
    expect(await cache.exists('key')).toBe(false);
  });

  test('one that hangs makes a miss in bounded time', async () => {
    cache = watchedCache({ store: newStore(), lockTimeout: 10 });
    const dependency = expressionDependency('v', () => new Promise(() => {}));
    expect(await cache.getOrSet('key', () => 'loaded', { dependency })).toBe('loaded');
    expect(cache.errors[0].message).toMatch(/no answer within 10 ms/);
  });
});

test("a process that doesn't know an entry's dependency misses, until it declares or uses it", async () => {
  const data = memoryStore();
  const dependency = expressionDependency('v', () => 1);
  const inProcess = (options) => createCache({ store: remoteStore(undefined, data), ...options });
  await inProcess().set('key', 'stored', { dependency });
  expect(await inProcess().get('key')).toBeUndefined();
  expect(await inProcess({ dependencies: [dependency] }).get('key')).toBe('stored');
  expect(await inProcess().getOrSet('key', () => 'loaded', { dependency })).toBe('stored');
});
