const { addDependency, addTags, createCache, expressionDependency, limitDuration } = require('@x/cache-core');
const { memoryStore, nullStore, requestStore, uncacheable } = require('@x/cache-core');
const { fakeClock } = require('../../../../test/support/clock');
const { remoteStore } = require('../../../../test/support/stores');
const { gate } = require('../../../../test/support/waiting');
const { STORE_KINDS, inRequest, watchedCache } = require('../support');

describe.each(STORE_KINDS)('the scope %s', (_, newStore) => {
  let cache;
  beforeEach(() => (cache = watchedCache({ store: newStore() })));

  describe.each(['miss', 'hit'])('passes outward from an inner %s', (outcome) => {
    async function nest(loader, options) {
      const inner = () => cache.getOrSet('inner', loader, options);
      if (outcome === 'hit') await inner();
      await cache.getOrSet('outer', () => cache.getOrSet('middle', inner));
      expect(await cache.exists('outer')).toBe(true);
    }

    test('its tags', async () => {
      await nest(() => (addTags('late'), 1), { tags: 'early' });
      await cache.invalidate('late');
      expect(await cache.multiGet(['outer', 'middle', 'inner'])).toEqual([undefined, undefined, undefined]);
    });

    test('its dependencies', async () => {
      let version = 1;
      await nest(() => (addDependency(expressionDependency('version', () => version)), 1));
      version++;
      expect(await cache.exists('outer')).toBe(false);
    });

    test.each([
      ['duration', () => 1, 10],
      ['limitDuration', () => (limitDuration(10), 1), 60],
    ])('its %s', async (_, loader, duration) => {
      const clock = fakeClock();
      await nest(loader, duration);
      clock.advance(10);
      expect(await cache.exists('outer')).toBe(false);
    });

    test.each([
      ['set', () => cache.set('inner', 2)],
      ['delete', () => cache.delete('inner')],
    ])('its key, so that a %s invalidates the outer', async (_, write) => {
      await nest(() => 1);
      await write();
      expect(await cache.exists('outer')).toBe(false);
    });
  });

  test('an inner entry still serves when the outer is gone, and a default duration stays inside', async () => {
    const clock = fakeClock();
    cache = createCache({ store: newStore(), defaultDuration: 10 });
    const outer = () =>
      cache.getOrSet('outer', () => cache.getOrSet('inner', () => 1), { tags: 'outer', duration: 60 });
    await outer();
    await cache.invalidate('outer');
    expect(await cache.multiGet(['outer', 'inner'])).toEqual([undefined, 1]);
    await outer();
    clock.advance(30);
    expect(await cache.multiGet(['outer', 'inner'])).toEqual([1, undefined]);
  });

  test('what was built without a value is invalidated when the value is set', async () => {
    await cache.getOrSet('banner', async () => (await cache.get('notice')) ?? 'none');
    expect(await cache.get('banner')).toBe('none');
    await cache.add('notice', 'closed today');
    expect(await cache.get('banner')).toBeUndefined();
  });

  test('a loader that fills a value by get and set is stored, and depends on that value', async () => {
    await cache.getOrSet(
      'outer',
      async () => (await cache.get('inner')) ?? cache.set('inner', 1, { tags: 'tag' }),
    );
    expect(await cache.exists('outer')).toBe(true);
    await cache.invalidate('tag');
    expect(await cache.exists('outer')).toBe(false);
  });

  test('an inner loader that throws and is caught still passes its tags', async () => {
    const inner = () => cache.getOrSet('inner', () => Promise.reject(new Error('gone')), { tags: 'tag' });
    await cache.getOrSet('outer', () => inner().catch(() => 'fallback'));
    expect(await cache.exists('outer')).toBe(true);
    await cache.invalidate('tag');
    expect(await cache.exists('outer')).toBe(false);
  });

  test.each([
    ['uncacheable()', () => uncacheable('a draft')],
    ['limitDuration(0)', () => limitDuration(0)],
  ])('%s keeps the result and all around it out, but not its siblings', async (_, refuse) => {
    const parts = () =>
      Promise.all([cache.getOrSet('inner', () => (refuse(), 1)), cache.getOrSet('sibling', () => 2)]);
    expect(await cache.getOrSet('outer', parts)).toEqual([1, 2]);
    expect(await cache.multiGet(['outer', 'inner', 'sibling'])).toEqual([undefined, undefined, 2]);
  });

  test('concurrent loaders keep their tags apart', async () => {
    const both = gate();
    const load = (name) => cache.getOrSet(name, async () => (await both.promise, addTags(name), name));
    const loads = [load('a'), load('b')];
    both.open();
    await Promise.all(loads);
    await cache.invalidate('a');
    expect(await cache.multiGet(['a', 'b'])).toEqual([undefined, 'b']);
  });

  test('too many tags are a warning and a result that is not stored', async () => {
    const tags = Array.from({ length: 10_050 }, (_, index) => `tag:${index}`);
    expect(await cache.getOrSet('key', () => (addTags(tags), 1))).toBe(1);
    expect(await cache.exists('key')).toBe(false);
    expect(cache.warnings.map(({ code }) => code)).toEqual(['too-many-tags']);
    expect(await cache.set('key', 1, { tags: tags.slice(0, 10_000) })).toBe(true);
  });

  test('endless nesting is refused', async () => {
    const recurse = () => cache.getOrSet('key', recurse);
    await expect(recurse()).rejects.toThrow(/nested deeper than the limit of 64/);
  });

  test.each([
    ['its tag', (other) => other.invalidate('tag')],
    ['its key', (other) => other.delete('inner')],
    ['a flush', (other) => other.flush()],
    ['closing', (other) => other.close()],
  ])('what came from another cache is invalidated by %s there', async (_, end) => {
    const other = createCache({ store: newStore(), keyPrefix: 'other' });
    const middle = () => cache.getOrSet('middle', () => other.getOrSet('inner', () => 1, { tags: 'tag' }));
    await middle();
    await cache.getOrSet('outer', middle);
    await cache.invalidate('tag');
    expect(await cache.multiGet(['outer', 'middle'])).toEqual([1, 1]);
    await end(other);
    expect(await cache.multiGet(['outer', 'middle'])).toEqual([undefined, undefined]);
  });

  test('an untagged value of a request store or a null store does not keep the outer out', async () => {
    const brief = [requestStore(), nullStore()].map((store) => createCache({ store }));
    await inRequest(() =>
      cache.getOrSet('outer', () => Promise.all(brief.map((each) => each.getOrSet('a', () => 1)))),
    );
    expect(await cache.get('outer')).toEqual([1, 1]);
  });
});

test("a shared entry that depends on one process's memory is not stored, and a warning says why", async () => {
  const [shared, local] = [watchedCache({ store: remoteStore() }), createCache({ store: memoryStore() })];
  await shared.getOrSet('outer', () => local.getOrSet('inner', () => 1, { tags: 'tag' }));
  expect(await shared.exists('outer')).toBe(false);
  expect(shared.warnings.map(({ message }) => message)).toEqual([
    expect.stringMatching(/another cache.*memory store/),
  ]);
});

test('outside any scope, declarations do nothing', async () => {
  const cache = createCache();
  addTags('tag');
  uncacheable();
  limitDuration(0);
  await cache.getOrSet('key', () => 1);
  await cache.invalidate('tag');
  expect(await cache.get('key')).toBe(1);
});

test('work that outlives its request is not judged by when that began', async () => {
  const cache = createCache();
  await inRequest(async (res) => {
    await cache.invalidate('tag');
    expect(await cache.set('key', 1, { tags: 'tag' })).toBe(false);
    res.writableEnded = true;
    expect(await cache.set('key', 1, { tags: 'tag' })).toBe(true);
  });
});
