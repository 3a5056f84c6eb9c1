const { addTags, createCache, memoryStore } = require('@x/cache-core');
const { coreOf } = require('@x/cache-core/internal');
const { fakeClock } = require('../../../../test/support/clock');
const { gate } = require('../../../../test/support/waiting');
const { fleet, inRequest } = require('../support');

/** Starts a load, and resolves once its loader is running. `finish()` lets it end. */
async function slowLoad(cache, key, { options, after = () => {} } = {}) {
  const [running, finishing] = [gate(), gate()];
  const loader = async () => (running.open(), await finishing.promise, after(), 'old');
  const result = cache.getOrSet(key, loader, options);
  await running.promise;
  return { finish: () => (finishing.open(), result) };
}

function oneProcess() {
  const data = memoryStore();
  const cache = createCache({ store: data });
  return Object.assign([cache, cache], { data });
}

describe.each([
  ['in one process', oneProcess],
  ['across processes', () => fleet(2)],
])('%s', (_, setUp) => {
  let reader, writer, data, keys;
  beforeEach(() => {
    ({ 0: reader, 1: writer, data } = setUp());
    keys = coreOf(reader).keys;
  });

  test('invalidate() reaches the entries with that tag, for both, and no others', async () => {
    await reader.set('a', 1, { tags: ['x', 'y'] });
    await reader.set('b', 2, { tags: ['Y'] });
    await writer.invalidate('y', ['z']);
    expect(await reader.multiGet(['a', 'b'])).toEqual([undefined, 2]);
    expect(await writer.multiGet(['a', 'b'])).toEqual([undefined, 2]);
  });

  describe.each([
    ['a tag given ahead', { options: { tags: 'tag' } }, () => writer.invalidate('tag')],
    ['a tag added after the data was read', { after: () => addTags('tag') }, () => writer.invalidate('tag')],
    ['a delete', {}, () => writer.delete('key')],
    ['a flush', {}, () => writer.flush()],
  ])('%s that lands during a load', (_, load, invalidate) => {
    test('wins', async () => {
      const slow = await slowLoad(reader, 'key', load);
      await invalidate();
      expect(await slow.finish()).toBe('old');
      expect(await reader.getOrSet('key', () => 'new', { tags: 'tag' })).toBe('new');
      expect(await reader.get('key')).toBe('new');
    });

    test('keeps a later caller from getting the outdated result', async () => {
      const slow = await slowLoad(reader, 'key', load);
      await invalidate();
      const later = Promise.all(
        [reader, writer].map((cache) => cache.getOrSet('key', () => 'new', load.options)),
      );
      // Where the tag is known, they don't even wait.
      if (!load.after) await later;
      await slow.finish();
      expect(await later).toEqual(['new', 'new']);
      expect(await reader.get('key')).toBe('new');
    });
  });

  test('a set during a load wins, even once it has been evicted', async () => {
    const [kept, evicted] = [await slowLoad(reader, 'kept'), await slowLoad(reader, 'evicted')];
    await writer.multiSet([
      ['kept', 'new'],
      ['evicted', 'new'],
    ]);
    data.delete([reader.buildKey('evicted')]);
    await Promise.all([kept.finish(), evicted.finish()]);
    expect(await reader.multiGet(['kept', 'evicted'])).toEqual(['new', undefined]);
  });

  test('invalidations of other tags, before or during a load, do not keep it out', async () => {
    await writer.invalidate('tag');
    const slow = await slowLoad(reader, 'key', { options: { tags: 'tag' } });
    for (let count = 0; count < 100; count++) await writer.invalidate(`other:${count}`);
    await slow.finish();
    expect(await reader.get('key')).toBe('old');
  });

  test('an invalidation still wins when the history has overflowed since', async () => {
    const slow = await slowLoad(reader, 'key', { options: { tags: 'tag' } });
    await writer.invalidate('tag');
    for (let round = 0; round < 600; round++) {
      await writer.invalidate(Array.from({ length: 36 }, (_, index) => `other:${round}:${index}`));
    }
    await slow.finish();
    expect(await reader.get('key')).toBeUndefined();
  });

  test.each([
    ['set', (options) => reader.set('key', 'old', options)],
    ['add', (options) => reader.add('key', 'old', options)],
    ['getOrSet', (options) => reader.getOrSet('key', () => 'old', options)],
  ])('inside a request, what lands after its start wins over a later %s', async (_, store) => {
    for (const invalidate of [() => writer.invalidate('tag'), () => writer.delete('key')]) {
      const [started, invalidated] = [gate(), gate()];
      const request = inRequest(
        async () => (started.open(), await invalidated.promise, store({ tags: 'tag' })),
      );
      await started.promise;
      await invalidate();
      invalidated.open();
      await request;
      expect(await reader.get('key')).toBeUndefined();
    }
  });

  test('a request may write a key again that it has deleted itself', async () => {
    await inRequest(async () => {
      await reader.delete('a');
      await reader.delete('b');
      await reader.set('a', 1);
      await reader.getOrSet('b', () => 2);
    });
    expect(await writer.multiGet(['a', 'b'])).toEqual([1, 2]);
  });

  test('a tag record that is lost causes a miss, never a revival', async () => {
    await reader.set('invalidated', 1, { tags: 'tag' });
    await writer.invalidate('tag');
    await reader.set('valid', 2, { tags: 'tag' });
    data.delete([keys.tag('tag')]);
    await reader.set('later', 3, { tags: 'tag' });
    expect(await reader.multiGet(['invalidated', 'valid', 'later'])).toEqual([undefined, undefined, 3]);
  });

  test('a tag record lasts as long as its longest entry', async () => {
    const clock = fakeClock();
    for (const duration of [1, 1000, 5]) await reader.set(duration, 'value', { tags: 'tag', duration });
    clock.advance(999);
    expect(await writer.get(1000)).toBe('value');
  });

  test('the store shrinks back after short-lived entries, invalidations and loads of nothing', async () => {
    const clock = fakeClock();
    for (let id = 0; id < 1000; id++) {
      await reader.getOrSet(['outer', id], () =>
        reader.getOrSet(id, () => id, { tags: `tag:${id}`, duration: 1 }),
      );
      await reader.getOrSet(['nothing', id], () => undefined);
      await writer.invalidate(`unused:${id}`);
    }
    expect(data.usage().items).toBeGreaterThan(4000);
    clock.advance(301);
    expect(data.usage().items).toBeLessThanOrEqual(2);
  });
});

describe('on a shared store', () => {
  test('a counter that is lost and starts again hides no invalidation', async () => {
    const { 0: reader, 1: writer, data } = fleet(2);
    const slow = await slowLoad(reader, 'key', { options: { tags: 'tag' } });
    await writer.invalidate('tag');
    data.delete([coreOf(reader).keys.counter]);
    await slow.finish();
    expect(await reader.getOrSet('key', () => 'new', { tags: 'tag' })).toBe('new');
    expect(await reader.get('key')).toBe('new');
  });

  test('a load that always outlasts the log is stored the second time', async () => {
    const [reader, writer] = fleet(2);
    for (const expected of [undefined, 'old']) {
      const slow = await slowLoad(reader, 'key', { options: { tags: 'tag' } });
      for (let count = 0; count < 600; count++) await writer.invalidate('busy');
      await slow.finish();
      expect(await reader.get('key')).toBe(expected);
    }
  });

  test('an invalidation from a machine whose clock is behind still wins', async () => {
    const clock = fakeClock();
    const [reader, writer] = fleet(2);
    const slow = await slowLoad(reader, 'key', { options: { tags: 'tag' } });
    clock.advance(-60);
    await writer.invalidate('tag');
    clock.advance(60);
    await slow.finish();
    expect(await reader.get('key')).toBeUndefined();
  });
});

test('an invalidation right after the call wins, even before the loader has begun', async () => {
  const cache = createCache();
  const slow = gate();
  const first = cache.getOrSet('key', () => slow.promise, { tags: 'tag' });
  const invalidated = cache.invalidate('tag');
  const second = cache.getOrSet('other', () => 'old', { tags: 'late' });
  await Promise.all([invalidated, cache.invalidate('late'), second]);
  expect(await cache.getOrSet('key', () => 'new', { tags: 'tag' })).toBe('new');
  slow.open('old');
  await first;
  expect(await cache.multiGet(['key', 'other'])).toEqual(['new', undefined]);
});
