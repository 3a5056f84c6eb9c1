import assert from 'node:assert/strict';
import { setTimeout as pause } from 'node:timers/promises';
import type { Cache } from '../cache/cache.js';
import { canonical } from '../storage/canonical.js';
import { assertAnswers, type Check, type Fixture } from './fixture.js';

const VALUES = [false, 0, '', null, 'żółw 🐢', 2n ** 70n, new Date(0), Buffer.from([0, 255]), { list: [1] }];
const COLLECTIONS = [new Map([[1, new Date(1)]]), new Set(['a'])];

const twoCaches = async (fixture: Fixture): Promise<[Cache, Cache]> => [
  fixture.cache(),
  fixture.cache(await fixture.peer()),
];

export const CACHE_CHECKS: readonly Check[] = [
  {
    name: 'keeps the types of values, under any key',
    async run(fixture) {
      const [writer, reader] = await twoCaches(fixture);
      for (const value of [...VALUES, ...COLLECTIONS]) {
        const key = [value, 'a key\r\nwith spaces '.repeat(30)];
        assert.equal(await writer.set(key, value), true);
        assert.equal(canonical(await reader.get(key)), canonical(value));
      }
    },
  },
  {
    name: 'gives durations of 0, half a second and 90 days their meaning',
    async run(fixture) {
      const cache = fixture.cache();
      const durations = [0, 0.5, '90 days'];
      for (const duration of durations) assert.equal(await cache.set([duration], 'value', duration), true);
      await pause(550);
      const values = await cache.multiGet(durations.map((duration) => [duration]));
      assertAnswers(values, ['value', undefined, 'value']);
    },
  },
  {
    name: 'carries an invalidation from one cache to another',
    async run(fixture) {
      const [one, other] = await twoCaches(fixture);
      for (const tag of ['posts', 'Posts']) await one.set(tag, 'value', { tags: [tag] });
      assertAnswers(await other.multiGet(['posts', 'Posts']), ['value', 'value']);
      await other.invalidate('posts');
      assertAnswers(await other.multiGet(['posts', 'Posts']), [undefined, 'value']);
      await fixture.settled();
      assertAnswers(await one.multiGet(['posts', 'Posts']), [undefined, 'value']);
    },
  },
  {
    name: 'lets an invalidation beat the computation that it lands in',
    async run(fixture) {
      const [one, other] = await twoCaches(fixture);
      const overtaken = (): Promise<string> => other.invalidate('posts').then(() => 'old');
      await one.getOrSet('key', overtaken, { tags: ['posts'] });
      assert.equal(await one.getOrSet('key', () => 'new', { tags: ['posts'] }), 'new');
      await fixture.settled();
      assert.equal(await other.get('key'), 'new');
    },
  },
  {
    name: 'lets one of many racing adds win',
    async run(fixture) {
      const [one, other] = await twoCaches(fixture);
      const added = await Promise.all(
        [one, other, one, other].map((cache, index) => cache.add('key', index)),
      );
      assert.equal(added.filter(Boolean).length, 1);
      await fixture.settled();
      assert.equal(await one.get('key'), added.indexOf(true));
    },
  },
  {
    name: 'flushes one prefix, and leaves others, state and foreign keys',
    async run(fixture) {
      const caches = ['app*', 'app', 'app*2', 'APP*'].map((prefix) => fixture.cache(fixture.store, prefix));
      const [flushed] = caches as [Cache];
      for (const cache of caches) await cache.set('key', 'value');
      await flushed.setState('theme', 'dark');
      await fixture.put('app*foreign', 'foreign');
      await flushed.flush();
      const values = await Promise.all(caches.map((cache) => cache.get('key')));
      assertAnswers(values, [undefined, 'value', 'value', 'value']);
      assert.equal(await flushed.getState('theme'), 'dark');
      assert.equal(await fixture.read('app*foreign'), 'foreign');
    },
  },
];
