const { setTimeout: pause } = require('node:timers/promises');
const {
  addDependency,
  addTags,
  expressionDependency,
  limitDuration,
  memoryStore,
  uncacheable,
} = require('@x/cache-core');
const { dynamic, fragment, fragmentCache } = require('@x/fragment');
const { httpCache } = require('@x/http-cache');
const { pageCache } = require('@x/page-cache');
const compression = require('compression');
const flash = require('connect-flash');
const express = require('express');
const session = require('express-session');
const { Passport } = require('passport');
const { fakeClock } = require('../support/clock');
const { serve } = require('../support/site');
const { remoteStore } = require('../support/stores');
const { gate, settle } = require('../support/waiting');
const { openCache, ownAdapter } = require('./support');

const STORES = { memory: memoryStore, remote: remoteStore };
const FACTORS = {
  language: (req) => req.acceptsLanguages('en', 'de'),
  plan: async (req) => req.plan,
  hour: () => 1,
};

const setting = (change) => (req, res, next) => (change(req, res), next());
const forGuests = (fill, more) => ({ part: { fill, sameForGuests: true, ...more } });
const withHole = () => `<p>${dynamic('part')}</p>`;
const varyOf = ({ headers }) => headers.vary?.toLowerCase().split(', ') ?? [];
const lifetimeOf = ({ headers }) => Number(headers['surrogate-control'].slice('max-age='.length));

describe.each(Object.keys(STORES))('on a %s store', (kind) => {
  async function open({
    before = [],
    after = [],
    page = () => 'page',
    holes,
    fragments,
    options,
    adapter,
    core,
  } = {}) {
    // Long enough that no response is too slow to leave, and the tests that purge shorten it.
    const cdn = ownAdapter({ repeatAfter: '1m', ...adapter });
    const opened = openCache({ store: STORES[kind](), cdn, factors: FACTORS, ...core });
    const { cache } = opened;
    const app = express()
      .use([before].flat().concat(fragmentCache({ cache, dynamic: holes, ...fragments })))
      .use(pageCache({ cache, cdn: { duration: '1d' }, ...options }), after)
      .use(async (req, res) => {
        const body = await page(req, res, cache);
        if (body !== undefined) res.send(body);
      });
    const site = await serve(app);
    const get = (path = '/', headers = {}) => site.get(path, headers).finally(settle);
    return { ...opened, cdn, get, twice: async (...args) => [await get(...args), await get(...args)] };
  }

  function expectOffered(response) {
    expect(response.cacheStatus).not.toContain('detail');
    expect(response.headers['edge-keys']).toMatch(/^[\da-f]{10}( [\da-f]{10})+$/);
    expect(response.headers['cache-control'] ?? '').not.toContain('private');
  }

  function expectPrivate({ headers, cacheStatus }, reason) {
    expect(cacheStatus).toMatch(new RegExp(`; detail=${reason}$`));
    expect(headers['cache-control']).toMatch(/^private/);
    expect([headers['edge-keys'], headers['surrogate-control']]).toEqual([undefined, undefined]);
  }

  const sessions = () => session({ secret: 'test', resave: false, saveUninitialized: false });

  test.each([
    ['nothing', {}],
    ['the query', { page: (req) => `page ${req.query.page}` }],
    [
      'an absent user and session',
      { before: sessions(), page: (req) => `${req.user} ${req.session.cart}`, options: { shared: 'auto' } },
    ],
    [
      'a copy of an absent user',
      {
        before: setting((req, res) => (res.locals.currentUser = req.user)),
        page: (req, res) => `${res.locals.currentUser}`,
      },
    ],
    [
      'an empty flash',
      {
        before: [
          setting((req) => (req.session = {})),
          flash(),
          setting((req, res) => (res.locals.messages = req.flash())),
        ],
        page: (req, res) => JSON.stringify(res.locals.messages),
      },
    ],
    [
      'an input that the app vouches for',
      {
        before: setting((req, res) => (res.locals.site = { name: 'Blog' })),
        page: (req, res) => res.locals.site.name,
        options: { cdn: { ignoreInputs: ['locals.site'] } },
      },
    ],
    [
      'a hole that is the same for guests',
      { holes: forGuests(async (req) => req.user?.name ?? 'Guest'), page: withHole },
    ],
    [
      'a hole with a fallback that is not needed',
      { holes: forGuests(() => 'ok', { fallback: '' }), page: withHole },
    ],
    [
      'a hole that asks Passport',
      {
        before: new Passport().initialize(),
        holes: forGuests((req) => (req.isAuthenticated() ? req.user.name : 'Guest')),
        page: withHole,
      },
    ],
    ["httpCache's default policy", { after: httpCache(), page: () => 'page' }],
  ])('a page that reads %s is offered on its miss and its hit, to guests only', async (_, app) => {
    const { twice } = await open(app);
    const responses = await twice('/?page=1');
    expect(responses.map(({ hit }) => hit)).toEqual([false, true]);
    for (const response of responses) {
      expectOffered(response);
      expect(varyOf(response)).toEqual(expect.arrayContaining(['cookie', 'authorization', 'x-api-key']));
    }
    expect(responses[0].headers['edge-keys'].split(' ').sort()).toEqual(
      responses[1].headers['edge-keys'].split(' ').sort(),
    );
  });

  test.each([
    ['the handler', 'x-currency', { page: (req) => `${req.get('x-currency')}` }],
    ['a fragment', 'x-currency', { page: (req) => fragment('price', () => `${req.get('x-currency')}`) }],
    ['a hole', 'x-currency', { holes: forGuests((req) => req.get('x-currency')), page: withHole }],
    ['a factor', 'accept-language', { options: { varyBy: ['language'] } }],
    [
      "a fragment's factor",
      'accept-language',
      { page: () => fragment('nav', { varyBy: ['language'] }, () => 'nav') },
    ],
    ['the variations', 'x-theme', { options: { variations: (req) => req.get('x-theme') } }],
    [
      'the variations, in place of the page,',
      'user-agent',
      {
        options: {
          ignoreInputs: ['header.user-agent'],
          variations: (req) => /Mobi/.test(req.get('user-agent')),
        },
      },
    ],
    [
      'a factor, in place of the page,',
      'accept-language',
      { options: { ignoreInputs: ['header.accept-language'], varyBy: ['language'] } },
    ],
    [
      'a hole, in place of the page,',
      'x-currency',
      {
        holes: forGuests((req) => req.get('x-currency')),
        page: withHole,
        options: { ignoreInputs: ['header.x-currency'] },
      },
    ],
    ['`enabled`', 'x-preview', { options: { enabled: (req) => !req.get('x-preview') } }],
  ])('a header that %s reads is sent as Vary', async (_, header, app) => {
    for (const response of await (await open(app)).twice()) {
      expectOffered(response);
      expect(varyOf(response)).toContain(header);
    }
  });

  const locals = (values) => setting((req, res) => Object.assign(res.locals, values));
  const header = (name, value) => setting((req, res) => res.set(name, value));

  test.each([
    ['a local', 'cdn-input', { before: locals({ country: 'de' }), page: (req, res) => res.locals.country }],
    [
      'an empty local that is no visitor',
      'cdn-input',
      { before: locals({ isMobile: false }), page: (req, res) => `${res.locals.isMobile}` },
    ],
    [
      'a hole that reads a local',
      'cdn-input',
      {
        before: locals({ country: 'de' }),
        holes: forGuests((req, res) => res.locals.country),
        page: withHole,
      },
    ],
    [
      'a factor that reads a property',
      'cdn-input',
      { before: setting((req) => (req.plan = 'free')), options: { varyBy: ['plan'] } },
    ],
    [
      'a factor that reads a property in ignoreInputs',
      'cdn-input',
      {
        before: setting((req) => (req.plan = 'free')),
        options: { varyBy: ['plan'], ignoreInputs: ['req.plan'] },
      },
    ],
    [
      "variations that call a middleware's function, as the page does",
      'cdn-input',
      {
        before: setting((req) => (req.country = () => 'de')),
        page: (req) => req.country(),
        options: { variations: (req) => req.country() },
      },
    ],
    [
      "a hole that calls a middleware's function",
      'cdn-input',
      {
        before: locals({ price: () => '5 EUR' }),
        holes: forGuests((req, res) => res.locals.price()),
        page: withHole,
      },
    ],
    ['req.ip', 'cdn-input', { page: (req) => req.ip }],
    ['req.ip in a hole', 'cdn-input', { holes: forGuests((req) => req.ip), page: withHole }],
    ['X-Forwarded-For', 'cdn-input', { page: (req) => `${req.get('x-forwarded-for')}` }],
    ['a Vary on the address', 'cdn-input', { after: header('Vary', 'X-Real-IP') }],
    ['a rewritten URL', 'cdn-input', { before: setting((req) => (req.url = '/mobile')) }],
    ['a language that was chosen earlier', 'cdn-input', { before: header('Content-Language', 'de') }],
    ['a factor that ignores the request', 'cdn-dependency', { options: { varyBy: ['hour'] } }],
    [
      'an expression',
      'cdn-dependency',
      { page: () => (addDependency(expressionDependency('one', () => 1)), 'page') },
    ],
    ['an earlier httpCache', 'cdn-dependency', { before: httpCache({ etagSeed: () => 1 }) }],
    ['a plain hole', 'cdn-hole', { holes: { part: () => 'text' }, page: withHole }],
    [
      'a plain hole inside a declared one',
      'cdn-hole',
      { holes: { ...forGuests(() => dynamic('inner')), inner: () => 'text' }, page: withHole },
    ],
    [
      'a fallback',
      'cdn-hole',
      { holes: forGuests(() => Promise.reject(new Error('down')), { fallback: '' }), page: withHole },
    ],
    [
      'a deferred hole',
      'cdn-hole',
      { holes: forGuests(async () => 'text', { defer: true }), page: withHole },
    ],
    [
      'a dynamic local',
      'cdn-hole',
      {
        before: locals({ token: 'abc' }),
        fragments: { dynamicLocals: ['token'] },
        page: (req, res) => `<p>${res.locals.token}`,
      },
    ],
    ['a nonce', 'cdn-hole', { before: header('Content-Security-Policy', "script-src 'nonce-abcdefghijkl'") }],
    ['an uncacheable hole', 'uncacheable', { holes: forGuests(() => uncacheable()), page: withHole }],
    [
      'a cookie from earlier middleware',
      'cdn-cookie',
      { before: header('Set-Cookie', 'seen=1'), options: { shared: true } },
    ],
    [
      'a cookie from a hole',
      'cdn-cookie',
      { holes: forGuests((req, res) => void res.cookie('seen', 1)), page: withHole },
    ],
    [
      'no-store from a hole',
      'cdn-private',
      { holes: forGuests((req, res) => void res.set('Cache-Control', 'no-store')), page: withHole },
    ],
    ['no-store for CDNs', 'cdn-private', { before: header('Surrogate-Control', 'no-store') }],
    ['no-cache', 'no-cache', { after: header('Cache-Control', 'no-cache') }],
    ['an error', 'status', { page: (req, res) => void res.status(500).send('failed') }],
    ['varyBySession', 'cdn-visitor', { options: { varyBySession: (req) => req.user } }],
    ['leakGuard: false', 'cdn-untracked', { options: { leakGuard: false } }],
    [
      "duration: 'headers'",
      'cdn-untracked',
      { options: { duration: 'headers' }, after: header('Cache-Control', 'max-age=60') },
    ],
    ['afterRestoreResponse', 'cdn-untracked', { options: { afterRestoreResponse() {} } }],
    [
      '5,000 tags',
      'cdn-keys',
      { options: { tags: Array.from({ length: 5000 }, (_, index) => `tag:${index}`) } },
    ],
  ])('a page with %s is private: %s', async (_, reason, app) => {
    for (const response of await (await open(app)).twice()) expectPrivate(response, reason);
  });

  test('a fragment that read req.ip keeps a later page back too, with a warning', async () => {
    const { get, warnings } = await open({ page: (req) => fragment('ip', () => req.ip) });
    for (const path of ['/one', '/two']) expectPrivate(await get(path), 'cdn-input');
    expect(warnings.map(({ message }) => message)).toEqual([
      expect.stringMatching(/req\.ip.*cdn\.ignoreInputs/),
    ]);
  });

  test.each([{ cookie: 'sid=1' }, { authorization: 'Bearer 1' }])(
    'a request with %j gets a private page',
    async (headers) => {
      expectPrivate(await (await open()).get('/', headers), '(cookie|authorization)');
      const { get, twice } = await open({ options: { shared: true } });
      for (const response of await twice('/', headers)) expectPrivate(response, 'cdn-visitor');
      expectOffered(await get());
    },
  );

  test('a CDN that ignores Vary gets only what needs none, unless it bypasses credentials', async () => {
    const reasonOf = async (app, adapter) =>
      /detail=(.*)/.exec(
        (await (await open({ ...app, adapter: { honoursVary: false, ...adapter } })).get()).cacheStatus,
      )?.[1];
    const options = { shared: true };
    const apps = [
      { options },
      {},
      { options, page: (req) => `${req.user}` },
      { options, holes: forGuests(() => 'text'), page: withHole },
      { options, page: (req) => `${req.get('x-currency')}` },
      { options, before: header('Vary', 'Origin') },
    ];
    const reasons = (adapter) => Promise.all(apps.map((app) => reasonOf(app, adapter)));
    expect(await reasons()).toEqual([undefined, ...Array(5).fill('cdn-vary')]);
    expect(await reasons({ bypassesCredentials: true })).toEqual([
      ...Array(4).fill(undefined),
      'cdn-vary',
      'cdn-vary',
    ]);
  });

  test.each([
    ['streams', { page: (req, res) => void (res.write('one'), res.end('two')) }],
    ['is compressed after the cache', { after: compression({ threshold: 0 }) }],
    ['has beforeCacheResponse', { options: { beforeCacheResponse() {} } }],
  ])('a miss that %s is private, and its hit is offered', async (_, app) => {
    const { get } = await open(app);
    expectPrivate(await get('/', { 'accept-encoding': 'gzip' }), 'cdn-unfinished');
    let hit;
    while (!(hit = await get()).hit);
    expectOffered(hit);
  });

  test.each(['handler', 'hole'])(
    'a page is private if what its %s read is invalidated before it leaves',
    async (part) => {
      const [begun, slow] = [gate(), gate()];
      const read = async () => (addTags('a'), begun.open(), slow.promise);
      const app = part === 'hole' ? { holes: forGuests(read), page: withHole } : { page: read };
      const { cache, get } = await open({ ...app, adapter: { repeatAfter: 400 } });
      const response = get();
      await begun.promise;
      await cache.invalidate('a');
      slow.open('old');
      expectPrivate(await response, part === 'hole' ? 'cdn-outdated' : 'invalidated');
    },
  );

  test('the lifetime is for the CDN alone, and ends at an expiry inside the page', async () => {
    const clock = fakeClock();
    const lifetimes = async (app) => {
      const { get } = await open(app);
      const miss = await get();
      clock.advance(10);
      return [miss, await get()].map(lifetimeOf);
    };
    try {
      expect(await lifetimes()).toEqual([86_400, 86_400]);
      expect(await lifetimes({ options: { cdn: {} } })).toEqual([60, 50]);
      expect(await lifetimes({ options: { duration: () => 30 } })).toEqual([30, 20]);
      expect(await lifetimes({ page: (req, res, cache) => cache.getOrSet('a', () => 'a', 40) })).toEqual([
        40, 30,
      ]);
      expect(await lifetimes({ holes: forGuests(() => limitDuration(5)), page: withHole })).toEqual([5, 5]);
      expect(await lifetimes({ after: header('Cache-Control', 's-maxage=20') })).toEqual([20, 20]);
      const { twice, get } = await open({
        after: header('Cache-Control', 'max-age=5'),
        options: { staleWhileRevalidate: 60 },
      });
      expect((await twice()).map(({ headers }) => headers['cache-control'])).toEqual([
        'max-age=5',
        'max-age=5',
      ]);
      clock.advance(70);
      expectPrivate(await get(), 'stale-while-revalidate');
    } finally {
      clock.restore();
    }
  });

  test('a page that was stored without the option, as by 0.1, is served but not offered', async () => {
    const store = STORES[kind]();
    const without = await open({ core: { store, cdn: undefined }, options: { cdn: undefined } });
    for (const { headers } of await without.twice())
      expect([
        headers.vary ?? 'Accept-Encoding',
        ...Object.keys(headers).filter((name) => /control|keys/.test(name)),
      ]).toEqual(['Accept-Encoding']);
    const response = await (await open({ core: { store } })).get();
    expect(response.hit).toBe(true);
    expectPrivate(response, 'cdn-untracked');
  });

  test('an excluded path is left alone, and the innermost page cache decides', async () => {
    expect(
      (await (await open({ options: { except: ['/'] } })).get()).headers['cache-control'],
    ).toBeUndefined();
    const { cache } = openCache({ store: STORES[kind](), cdn: ownAdapter({ repeatAfter: '1m' }) });
    const pages = (cdn) => pageCache({ cache, cdn });
    const app = express()
      .use(pages({ duration: 100 }))
      .use('/cdn', pages({ duration: 200 }))
      .use('/plain', pages());
    const { get } = await serve(app.use((req, res) => res.send('page')));
    expect(lifetimeOf(await get('/cdn'))).toBe(200);
    expect((await get('/plain')).headers['cache-control']).toBe('private');
  });

  test('a handler that calls next() after it has sent still sends its page', async () => {
    const response = await (
      await open({ after: (req, res, next) => (res.send('sent'), next('router')) })
    ).get();
    expect([response.status, response.text]).toEqual([200, 'sent']);
  });

  test.each([
    ['sends a 404 page', (res) => res.status(404).type('text').send('There is no such page')],
    ['redirects', (res) => res.redirect('/login')],
    ['ends it with another status', (res) => res.status(404).end()],
    ['writes another head', (res) => res.writeHead(500)],
    ['sets a cookie', (res) => res.cookie('late', 1)],
    ['throws', () => JSON.parse('')],
  ])('a response leaves as it was sent if the app then %s', async (_, later) => {
    // Slow enough for Express to act on the error first.
    const store = STORES[kind](kind === 'remote' ? (name, args, go) => pause(5).then(go) : undefined);
    const { cache } = openCache({ store, cdn: ownAdapter({ repeatAfter: '1m' }) });
    const [withCdn, without] = await Promise.all(
      [{}, undefined].map(async (cdn) => {
        const app = express()
          .set('env', 'test')
          .use(pageCache({ cache, cdn }))
          .use((req, res, next) => (res.send('sent'), next()))
          .use((req, res) => later(res));
        const { status, text, headers } = await (await serve(app)).get(cdn ? '/cdn' : '/plain');
        return [status, text, headers['content-type'], headers.etag, headers.location, headers['set-cookie']];
      }),
    );
    expect(withCdn).toEqual(without);
  });

  test('a page with holes is private if the store refuses it for what it repeats', async () => {
    const ids = new Map();
    const { twice } = await open({
      before: [sessions(), setting((req) => ids.set(req, req.sessionID))],
      holes: forGuests(() => 'text'),
      page: (req) => `${withHole()} ${ids.get(req)}`,
    });
    for (const response of await twice()) expectPrivate(response, 'cdn-unfinished');
  });

  test('no page is offered while purges fail', async () => {
    const { cache, get } = await open({ adapter: { purge: () => Promise.reject(new Error('403')) } });
    await expect(cache.invalidate('a')).rejects.toThrow('403');
    expectPrivate(await get(), 'cdn-down');
  });
});

test('wrong options are refused by name', () => {
  const { cache } = openCache({ cdn: ownAdapter() });
  expect(() => pageCache({ cache: openCache().cache, cdn: {} })).toThrow('needs a cache that purges');
  expect(() => pageCache({ cache, cdn: { ttl: 1 } })).toThrow('unknown option "ttl"');
  expect(() => pageCache({ cache, cdn: ownAdapter() })).toThrow('unknown option "name"');
  expect(() => openCache({ cdn: ownAdapter({ purge: [] }) })).toThrow('the "purge" option');
  expect(() => fragmentCache({ cache, dynamic: forGuests(() => '', { sameForGuests: 1 }) })).toThrow(
    'sameForGuests',
  );
});
