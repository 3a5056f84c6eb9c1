const { addTags, createCache, expressionDependency, nullStore, uncacheable } = require('@x/cache-core');
const { dynamic, fragment, fragmentCache, partial } = require('@x/fragment');
const { pageCache } = require('@x/page-cache');
const express = require('express');
const { fakeClock } = require('../../../test/support/clock.js');
const { serve } = require('../../../test/support/site.js');
const { remoteStore } = require('../../../test/support/stores.js');
const { gate, until } = require('../../../test/support/waiting.js');
const { HOLES, STORES, watchedCache } = require('./support/site.js');

/** Responds with what `render` gives, or with its error's message. */
async function open(render, { store, options, pages } = {}) {
  const watched = watchedCache({ store });
  const { cache } = watched;
  const app = express().use((req, res, next) => {
    if (req.headers['x-user']) req.user = { name: req.headers['x-user'], role: 'member' };
    next();
  });
  app.use(
    fragmentCache({ cache, dynamic: HOLES, ...options }),
    pages ? pageCache({ cache, shared: true }) : [],
  );
  app.use(async (req, res) =>
    res.send(await (async () => render(req, cache))().catch((error) => error.message)),
  );
  const { get } = await serve(app);
  return { ...watched, get, text: async (path = '/', ...rest) => (await get(path, ...rest)).text };
}

function counter() {
  let runs = 0;
  return () => String(++runs);
}

describe.each(STORES)('on a %s store', (kind, createStore) => {
  const start = (render, options) => open(render, { store: createStore(), ...options });

  test('the key is the id and the variations, not the route', async () => {
    const next = counter();
    const { text } = await start((req) => fragment('a', { variations: { page: req.query.page } }, next));
    const paths = ['/x?page=1', '/y?page=1', '/x?page=2', '/x'];
    for (const [index, expected] of ['1', '1', '2', '3'].entries())
      expect(await text(paths[index])).toBe(expected);
  });

  test('lasts 60 seconds by default, and a chosen duration limits the outer fragment', async () => {
    const clock = fakeClock();
    const [plain, inner] = [counter(), counter()];
    const { text } = await start(
      async () =>
        (await fragment('plain', plain)) +
        (await fragment('outer', '1h', () => fragment('inner', 10, inner))),
    );
    const seen = [];
    for (const seconds of [0, 9, 2, 50]) {
      clock.advance(seconds);
      seen.push(await text());
    }
    expect(seen).toEqual(['11', '11', '12', '23']);
  });

  test('inherits what the request read before it, unless told not to; siblings stay apart', async () => {
    const [heir, loner] = [counter(), counter()];
    const { text, cache } = await start(async (req, cache) => {
      await fragment('sibling', () => (addTags('sibling'), ''));
      await cache.getOrSet('posts', () => 1, { tags: 'posts' });
      return (await fragment('heir', heir)) + (await fragment('loner', { inherit: false }, loner));
    });
    await text();
    await cache.invalidate('sibling');
    expect(await text()).toBe('11');
    await cache.invalidate('posts');
    expect(await text()).toBe('21');
  });

  test('an invalidation during the request keeps the fragment from being stored', async () => {
    const next = counter();
    const { text } = await start(async (req, cache) => {
      if (req.url === '/racing') await cache.invalidate('a');
      return fragment('a', { tags: 'a' }, next);
    });
    expect([await text('/racing'), await text(), await text()]).toEqual(['1', '2', '2']);
  });

  test('a dependency invalidates it', async () => {
    let state = 1;
    const dependency = expressionDependency('state', async () => state);
    const next = counter();
    const { text } = await start(() => fragment('a', { dependency }, next));
    expect([await text(), await text(), (state++, await text())]).toEqual(['1', '1', '2']);
  });

  test('concurrent misses render once; if that one throws, the others try for themselves', async () => {
    const failing = gate();
    const render = jest.fn().mockReturnValueOnce(failing.promise).mockResolvedValue('fine');
    let arrived = 0;
    const { text } = await start(() => (arrived++, fragment('a', render)));
    const texts = Promise.all(Array.from({ length: 10 }, () => text()));
    await until(() => arrived === 10 && render.mock.calls.length > 0);
    failing.fail(new Error('broken'));
    expect((await texts).sort()).toEqual(['broken', ...Array(9).fill('fine')]);
    expect(render).toHaveBeenCalledTimes(2);
  });

  test('waiters never get a text that is uncacheable', async () => {
    const release = gate();
    let arrived = 0;
    const { text } = await start((req) => {
      arrived++;
      return fragment('a', async () => (uncacheable(), await release.promise, req.url));
    });
    const paths = ['/1', '/2', '/3'];
    const texts = Promise.all(paths.map((path) => text(path)));
    await until(() => arrived === 3);
    release.open();
    expect(await texts).toEqual(paths);
  });

  test('staleWhileRevalidate serves the stale text at once, and the refreshed text depends on what its request read', async () => {
    const clock = fakeClock();
    const slow = gate();
    const render = jest
      .fn()
      .mockReturnValueOnce('old')
      .mockReturnValueOnce(slow.promise)
      .mockReturnValue('newest');
    const { text, cache } = await start(async (req, cache) => {
      await cache.getOrSet('posts', () => 1, { tags: 'posts' });
      return fragment(
        'a',
        { duration: 10, staleWhileRevalidate: 60 },
        async () => (await render()) + dynamic('who'),
      );
    });
    await text();
    clock.advance(11);
    expect([await text(), await text()]).toEqual(['oldGuest', 'oldGuest']);
    slow.open('new');
    await until(() => cache.stats().levels.fragment.sets === 2);
    expect(await text('/', { 'x-user': 'ann' })).toBe('newann');
    await cache.invalidate('posts');
    expect(await text()).toBe('newestGuest');
  });

  test('staleIfError serves the old text within its window only', async () => {
    const clock = fakeClock();
    const render = jest.fn().mockReturnValueOnce('old').mockRejectedValue(new Error('broken'));
    const { text, errors } = await start(() => fragment('a', { duration: 10, staleIfError: 60 }, render));
    const seen = [];
    for (const seconds of [0, 11, 1, 60]) {
      clock.advance(seconds);
      seen.push(await text());
    }
    expect(seen).toEqual(['old', 'old', 'old', 'broken']);
    expect([render.mock.calls.length, errors.length]).toEqual([3, 1]);
  });
});

test('100 concurrent calls cost as many round trips as 2', async () => {
  let calls = 0;
  const store = remoteStore((name, args, proceed) => (calls++, proceed()));
  const row = async (_, id) => (
    await null,
    fragment('row', { variations: async () => id, tags: `row:${id}` }, () => `${id}`)
  );
  const { text } = await open(
    async (req) => `${await Promise.all(Array.from({ length: req.url.slice(1) }, row))}`,
    { store },
  );
  await text('/100');
  const tripsFor = async (path) => ((calls = 0), await text(path), calls);
  expect([await tripsFor('/2'), await tripsFor('/100')]).toEqual([3, 3]);
});

test('with a null store it only renders', async () => {
  const next = counter();
  const { text } = await open(() => fragment('a', () => next() + dynamic('who')), { store: nullStore() });
  expect([await text(), await text()]).toEqual(['1Guest', '2Guest']);
});

describe('the leak guard', () => {
  const visits = async ({ text }, users) => {
    const texts = [];
    for (const user of users) texts.push(await text('/', { 'x-user': user }));
    return texts;
  };

  test.each([
    [
      ['', 'ann', 'bob'],
      ['Guest', 'ann', 'bob'],
    ],
    [
      ['ann', '', 'bob'],
      ['ann', 'Guest', 'bob'],
    ],
  ])(
    'keeps a fragment that reads req.user, and its page, from being stored for a user: %j',
    async (users, expected) => {
      const site = await open((req) => fragment('hello', () => req.user?.name ?? 'Guest'), { pages: true });
      expect(await visits(site, users)).toEqual(expected);
      // Only the guest's fragment and page.
      expect(site.cache.stats().sets).toBe(2);
      expect(await visits(site, users)).toEqual(expected);
      expect(site.warnings.map(({ message }) => message)).toEqual([
        expect.stringMatching(/fragment "hello" .*req\.user.*fragment\.test\.js:\d+.*dynamic\(\)/),
      ]);
    },
  );

  test('exempts what the variations read, and only that', async () => {
    const variations = (req) => req.user.role;
    const site = await open(
      async (req) =>
        (await fragment('role', { variations }, () => req.user.role)) +
        (await fragment('name', { variations }, () => req.user.name)),
    );
    expect(await visits(site, ['ann', 'bob'])).toEqual(['memberann', 'memberbob']);
    expect(site.cache.stats()).toMatchObject({ hits: 1, sets: 1 });
  });

  test.each([
    ['the fragment', { leakGuard: false }, {}],
    ['the middleware', {}, { leakGuard: false }],
  ])('is switched off on %s', async (where, own, options) => {
    const site = await open((req) => fragment('role', own, () => req.user.role), { options });
    await visits(site, ['ann', 'bob']);
    expect([site.cache.stats().hits, site.warnings]).toEqual([1, []]);
  });
});

describe("the middleware's options", () => {
  test("tags and factors add to a fragment's own, and a fragment's duration overrides", async () => {
    const clock = fakeClock();
    const next = counter();
    const options = { tags: 'all', varyBy: ['language'], duration: 5, variations: (req) => req.hostname };
    const { text, cache, warnings } = await open(
      () => fragment('outer', 20, () => fragment('a', { tags: 'a', duration: 20, variations: 1 }, next)),
      { options },
    );
    const inEnglish = () => text('/', { 'x-language': 'en' });
    expect([await inEnglish(), await text('/', { 'x-language': 'fr' })]).toEqual(['1', '2']);
    expect(await text('/', { 'x-language': 'en', host: 'other.test' })).toBe('3');
    clock.advance(10);
    expect(await inEnglish()).toBe('1');
    for (const [tag, expected] of [
      ['all', '4'],
      ['a', '5'],
    ]) {
      await cache.invalidate(tag);
      expect(await inEnglish()).toBe(expected);
    }
    expect(warnings).toEqual([]);
  });

  test.each([
    [{ except: '/live/*' }, '/LIVE/', 'GET'],
    [{ only: '/other' }, '/', 'GET'],
    [{ enabled: async () => false }, '/', 'GET'],
    [{}, '/', 'POST'],
  ])('with %j, %s by %s is rendered each time, holes and all', async (options, path, method) => {
    const next = counter();
    const { text } = await open(() => fragment('a', () => next() + dynamic('who')), { options });
    expect([await text(path, {}, { method }), await text(path, {}, { method })]).toEqual([
      '1Guest',
      '2Guest',
    ]);
  });

  test('"enabled" may read the user, and a fragment cannot overrule it', async () => {
    const next = counter();
    const { text, warnings } = await open(
      () => fragment('outer', { enabled: true }, () => fragment('a', next)),
      {
        options: { enabled: (req) => !req.user },
      },
    );
    expect([await text(), await text('/', { 'x-user': 'ann' }), await text()]).toEqual(['1', '2', '1']);
    expect(warnings).toEqual([]);
  });

  test('a page depends on the tags of a fragment that is disabled', async () => {
    const next = counter();
    const { text, cache } = await open(() => fragment('a', { enabled: false, tags: 'a' }, next), {
      pages: true,
    });
    expect([await text(), await text()]).toEqual(['1', '1']);
    await cache.invalidate('a');
    expect(await text()).toBe('2');
  });

  test('a function for variations keeps the page from being stored, and a warning points to varyBy', async () => {
    const variations = (req) => req.headers['x-theme'];
    const { text, warnings } = await open((req) => fragment('a', { variations }, () => variations(req)), {
      pages: true,
    });
    for (const theme of ['dark', 'light']) expect(await text('/', { 'x-theme': theme })).toBe(theme);
    expect(warnings[0].message).toMatch(/varyBy/);
  });
});

describe('bad input', () => {
  test.each([
    [undefined, /"cache" option is required/],
    [{ duraton: 1 }, /unknown option "duraton"/],
    [{ duration: 'soon' }, /"duration" option takes seconds/],
    [{ dynamic: { who: 'ann' } }, /"dynamic" option takes an object of functions/],
    [{ methods: ['FETCH'] }, /"methods" option takes/],
    [{ varyBy: ['theme'] }, /got "theme"/],
  ])('fragmentCache(%j) throws at start-up', (options, message) => {
    expect(() => fragmentCache(options && { cache: createCache(), ...options })).toThrow(message);
  });

  test('two functions under one name throw, and the same one twice does not', () => {
    const cache = createCache();
    for (let round = 0; round < 2; round++) fragmentCache({ cache, dynamic: HOLES });
    expect(() => fragmentCache({ cache, dynamic: { who: () => '' } })).toThrow(
      /another function for the hole "who"/,
    );
  });

  const cyclic = {};
  cyclic.self = cyclic;
  test.each([
    [() => fragment('a'), /last a function/],
    [() => fragment('', () => ''), /the id takes/],
    [() => fragment('a', { tag: 'x' }, () => ''), /unknown option "tag"/],
    [() => fragment('a', { varyBy: ['theme'] }, () => ''), /got "theme"/],
    [() => fragment('a', { variations: cyclic }, () => ''), /"variations".*circular reference at self/],
    [() => fragment('a', () => undefined), /fragment "a" must return a string/],
    [() => dynamic('what'), /no hole named "what"/],
    [() => dynamic('who', () => 1), /hole "who" must be plain data/],
    [() => partial('card', { format: () => 1 }), /locals of "card".*a function/],
    [() => partial('card', Promise.resolve({})), /an object, or a function/],
  ])('%s is refused', async (call, message) => {
    expect(await (await open(call)).text()).toMatch(message);
  });

  test('a key that a visitor has made too long is served uncached, and so is the page', async () => {
    const { text, cache } = await open(
      (req) => fragment('a', { variations: req.url.repeat(70_000) }, () => 'fine'),
      {
        pages: true,
      },
    );
    expect([await text(), cache.stats().sets]).toEqual(['fine', 0]);
  });

  test('an entry with a hole that this cache lacks is a miss', async () => {
    const store = remoteStore();
    const knowing = await open(() => fragment('a', () => dynamic('who')), { store });
    const lacking = await open(() => fragment('a', () => 'plain'), { store, options: { dynamic: {} } });
    expect([await knowing.text(), await lacking.text()]).toEqual(['Guest', 'plain']);
  });

  test('outside a request a fragment only renders, what encloses it takes its tags, and a hole throws', async () => {
    const warn = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
    const { cache } = watchedCache();
    const next = counter();
    const load = () => cache.getOrSet('mail', () => fragment('a', { tags: 'a' }, next));
    expect([await load(), await load(), (await cache.invalidate('a'), await load())]).toEqual([
      '1',
      '1',
      '2',
    ]);
    expect(warn).toHaveBeenCalledTimes(1);
    expect(() => dynamic('who')).toThrow(/needs a request that has passed fragmentCache/);
  });
});
