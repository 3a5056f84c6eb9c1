const { createCache } = require('@x/cache-core');
const { fakeClock } = require('../../../../test/support/clock');
const { remoteStore } = require('../../../../test/support/stores');
const { settle } = require('../../../../test/support/waiting');
const { watchedCache } = require('../support');

test('events and stats tell what happened', async () => {
  const cache = createCache();
  const seen = [];
  for (const name of ['hit', 'miss', 'set', 'invalidate'])
    cache.on(name, (event) => seen.push([name, event]));
  for (let call = 0; call < 2; call++) await cache.getOrSet(['post', 7], () => 1);
  await cache.invalidate('a', 'b');
  await cache.delete('key');
  await cache.flush();
  const entry = { level: 'value', key: ['post', 7] };
  expect(seen).toEqual([
    ['miss', { ...entry, cause: 'absent' }],
    ['set', entry],
    ['hit', entry],
    ['invalidate', { tags: ['a', 'b'] }],
    ['invalidate', { tags: [], key: 'key' }],
    ['invalidate', { tags: [], flush: true }],
  ]);
  const counts = { hits: 1, misses: 1, sets: 1 };
  expect(cache.stats()).toMatchObject({
    ...counts,
    invalidations: 3,
    hitRatio: 0.5,
    levels: { value: counts },
  });
});

test('on and off return the cache, and off removes the listener', async () => {
  const cache = createCache();
  const listener = jest.fn();
  expect(cache.on('miss', listener).off('miss', listener)).toBe(cache);
  await cache.get('key');
  expect(listener).not.toHaveBeenCalled();
});

test('a listener that throws or rejects is an error event, and the call goes on', async () => {
  const cache = watchedCache();
  cache.on('miss', () => JSON.parse('{')).on('set', () => Promise.reject(new Error('late')));
  expect(await cache.getOrSet('key', () => 1)).toBe(1);
  await settle();
  expect(cache.errors.map(({ name }) => name)).toEqual(['SyntaxError', 'Error']);
});

test('errors that nobody listens for become one process warning a minute', async () => {
  const clock = fakeClock();
  const emitWarning = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
  const cache = createCache({ store: remoteStore(() => Promise.reject(new Error('refused'))) });
  for (let read = 0; read < 3; read++) await cache.get('key');
  expect(emitWarning.mock.calls.map(([message]) => message)).toEqual([expect.stringMatching(/refused/)]);
  clock.advance(60);
  await cache.get('key');
  expect(emitWarning).toHaveBeenCalledTimes(2);
});
