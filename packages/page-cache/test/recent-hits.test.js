// A hit that has just been served is repeated without a read, so every kind of change must still be noticed.
const { createCache, expressionDependency, memoryStore } = require('@x/cache-core');
const { pageCache, purgePage } = require('@x/page-cache');
const express = require('express');
const { fakeClock } = require('../../../test/support/clock');
const { serve } = require('../../../test/support/site');

let clock, store, cache, site, version;
async function start(options) {
  [clock, store, version] = [fakeClock(), memoryStore({ maxSize: '100kb' }), 1];
  cache = createCache({ store });
  const show = async (req, res) => res.send(`${version}${(await cache.get('value')) ?? ''}`);
  site = await serve(express().use(pageCache({ cache, tags: 'posts', duration: 0.05, ...options }), show));
  for (let request = 0; request < 3; request++) await site.get('/');
}
afterEach(() => cache.close());

test('an unchanged store is not read again', async () => {
  await start();
  const get = jest.spyOn(store, 'get');
  expect((await site.get('/')).hit).toBe(true);
  expect(get).not.toHaveBeenCalled();
});

test('nor is it after an invalidation that nothing depends on', async () => {
  await start();
  await cache.invalidate('other');
  const get = jest.spyOn(store, 'get');
  expect((await site.get('/')).hit).toBe(true);
  expect(get).not.toHaveBeenCalled();
});

test.each([
  ['an invalidation', () => cache.invalidate('posts')],
  ['a flush', () => cache.flush()],
  ['a purge', () => purgePage(cache, '/')],
  ['a set of a value that it read', () => cache.set('value', '')],
  ['an add of one', () => cache.add('value', '')],
  ['an invalidation through another cache on the store', () => createCache({ store }).invalidate('posts')],
  [
    'an eviction',
    () => Promise.all(Array.from({ length: 30 }, (_, key) => cache.set(key, 'x'.repeat(5000)))),
  ],
  ['its expiry', () => clock.advance(0.06)],
])('%s is noticed', async (_, change) => {
  await start();
  version++;
  await change();
  expect((await site.get('/')).text).toBe('2');
});

test('a dependency is sampled on every hit', async () => {
  await start({ dependency: expressionDependency('version', () => version) });
  version++;
  expect((await site.get('/')).text).toBe('2');
});
