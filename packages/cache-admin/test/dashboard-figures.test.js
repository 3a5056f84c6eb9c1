const { cacheDashboard } = require('@x/cache-admin');
const { createCache, uncacheable } = require('@x/cache-core');
const { coreOf } = require('@x/cache-core/internal');
const express = require('express');
const request = require('supertest');
const { fakeClock } = require('../../../test/support/clock');
const { remoteStore } = require('../../../test/support/stores');
const { labelOf, readablePath } = require('../dist/dashboard/activity/labels');
const { Routes } = require('../dist/dashboard/activity/routes');
const { Timeline } = require('../dist/dashboard/activity/timeline');

/** Gives a function that reads the dashboard as text. */
function watch(cache) {
  const app = express().use(cacheDashboard({ cache, authorize: () => true }));
  return async () => (await request(app).get('/').expect(200)).text.replace(/(<[^>]*>|&nbsp;|\s)+/g, ' ');
}

describe('the page', () => {
  test('gives the ratio in all, by level and over time', async () => {
    const clock = fakeClock(Date.UTC(2030, 0, 1, 12));
    const cache = createCache();
    const read = watch(cache);
    await cache.getOrSet('a', () => 1);
    clock.advance(60);
    await cache.multiGet(['a', 'a', 'a']);
    const text = await read();
    expect(text).toContain('Hit ratio 75% 3 hits, 1 miss');
    expect(text).toContain('Values 75% 3 1');
    expect(text).toContain('12:01:00 100% 3 0 12:00:00 0% 0 1');
  });

  test('says why values were not stored', async () => {
    const cache = createCache();
    const read = watch(cache);
    await cache.getOrSet('a', () => uncacheable() ?? 1);
    expect(await read()).toContain('Values not stored: uncacheable ×1');
  });

  test('shows no key and no value', async () => {
    const cache = createCache();
    const read = watch(cache);
    await cache.getOrSet('session:secret-key', () => 'secret-value');
    await cache.delete('session:secret-key');
    expect(await read()).not.toContain('secret');
  });

  test('comes although the store says nothing, and its question does not count against the store', async () => {
    const cache = createCache({ store: remoteStore(() => new Promise(() => {})) });
    expect(await watch(cache)()).toContain('Store: remote Down No answer, 0 errors');
    expect(coreOf(cache).records.guard.breaker.state).toBe('up');
  });

  test('leaves warnings and errors in the log', () => {
    const printed = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
    const cache = createCache();
    watch(cache);
    coreOf(cache).events.warn('code', 'a warning');
    coreOf(cache).events.error(new Error('an error'));
    expect(printed).toHaveBeenCalledTimes(2);
  });
});

describe('the timeline', () => {
  const MINUTE = 60_000;
  const hitsIn = ({ periods }) => periods.reduce((sum, { hits }) => sum + hits, 0);

  test('widens from five minutes to an hour', () => {
    const spans = [1, 6, 16, 600].map((age) => new Timeline(0).periods(age * MINUTE).minutes);
    expect(spans).toEqual([5, 15, 60, 60]);
  });

  test('forgets what is older than an hour, also where the ring has come round', () => {
    const timeline = new Timeline(0);
    timeline.add('hits', 0);
    timeline.add('hits', 30 * MINUTE);
    expect(hitsIn(timeline.periods(59 * MINUTE))).toBe(2);
    expect(hitsIn(timeline.periods(61 * MINUTE))).toBe(1);
    timeline.add('hits', 90 * MINUTE);
    expect(hitsIn(timeline.periods(90 * MINUTE))).toBe(1);
  });
});

describe('routes', () => {
  test('stay few and short under a flood of paths, and the busy one survives it', () => {
    const routes = new Routes();
    for (let index = 0; index < 20_000; index++) {
      routes.of(`/${index}/${'a/'.repeat(500)}`).misses++;
      if (index % 100 === 0) routes.of('/busy').misses++;
    }
    const kept = routes.mostUncached(Infinity);
    expect(kept.length).toBeLessThanOrEqual(1000);
    expect(kept[0]).toMatchObject({ route: '/busy', misses: 200 });
    expect(Math.max(...kept.map(({ route }) => route.length))).toBe(161);
  });

  test.each([
    ['/reset/9f86d081884c7d659a2feaa0c55ad015', '/reset/…'],
    ['/invite/3b241101-e2bb-4255-8caf-4136c566a962/accept', '/invite/…/accept'],
    ['/t/V1StGXR8_Z5jdHi6B-myT', '/t/…'],
    ['/posts/10-things-about-caching-in-2030', '/posts/10-things-about-caching-in-2030'],
    ['/docs/internationalization', '/docs/internationalization'],
    ['/users/:organisationMemberId', '/users/:organisationMemberId'],
  ])('%s is shown as %s', (path, label) => expect(labelOf(path)).toBe(label));

  test.each([
    ['/caf%C3%A9', '/café'],
    ['/100%', '/100%'],
    ['/a%0Ab%E2%80%AE', '/a%0Ab%E2%80%AE'],
  ])('%s reads as %s', (path, text) => expect(readablePath(path)).toBe(text));
});
