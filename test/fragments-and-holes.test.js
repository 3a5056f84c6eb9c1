const { randomUUID } = require('node:crypto');
const { createCache, memoryStore } = require('@x/cache-core');
const { dynamic, fragment, fragmentCache, raw } = require('@x/fragment');
const { pageCache } = require('@x/page-cache');
const compression = require('compression');
const { HOSTS } = require('./support/frameworks.js');
const { serve } = require('./support/site.js');
const { remoteStore } = require('./support/stores.js');

const header = (name) => (req) => req.headers[name];
const GZIP = { 'accept-encoding': 'gzip' };
const as = (name, more) => ({ 'x-name': name, ...GZIP, ...more });

const HOLES = {
  who: header('x-name'),
  row: async (req, res, { id, at }) => `${req.headers['x-name']}:${id}:${at.getTime()}`,
  box: () => fragment('box', () => `[${dynamic('who')}]`),
  bold: () => raw('<b>'),
  risky(req) {
    if (req.headers['x-name'] === 'trouble') throw new Error('no value');
    return 'fine';
  },
  csrf(req, res) {
    const token = /csrf=([\w-]+)/.exec(req.headers.cookie ?? '')?.[1] ?? randomUUID();
    res.setHeader('Set-Cookie', `csrf=${token}`);
    return token;
  },
};

const STACKS = [
  ['compression', 'fragments', 'pages'],
  ['fragments', 'pages', 'compression'],
  ['compression', 'pages', 'fragments'],
  ['pages', 'compression', 'fragments'],
  ['fragments', 'compression'],
].map((order) => [order.join(', '), order]);

const caches = [];
afterEach(() => Promise.all(caches.splice(0).map((cache) => cache.close())));

describe.each(HOSTS)('%s', (framework, mount) => {
  describe.each(STACKS)('with %s', (name, order) => {
    const cachesPages = order.includes('pages');

    /** `render` answers the page's text, or sends it itself. */
    async function open(render, { store, apology = () => 'sorry' } = {}) {
      const cache = createCache({ store, timeout: 30_000, factors: { language: header('x-language') } });
      caches.push(cache);
      const steps = {
        compression: compression({ threshold: 0 }),
        fragments: fragmentCache({ cache, dynamic: HOLES }),
        pages: pageCache({ cache, shared: true }),
      };
      const handler = (req, res, next) => {
        res.setHeader('Content-Type', 'text/html; charset=utf-8');
        Promise.resolve()
          .then(() => render(req, res))
          .then((text) => typeof text === 'string' && res.end(text), next);
      };
      // eslint-disable-next-line no-unused-vars -- an error handler is told by its four parameters
      const errorPage = (error, req, res, next) => {
        res.statusCode = 500;
        res.setHeader('Content-Type', 'text/html');
        res.end(`${error.message}, ${apology()}`);
      };
      const { get } = await serve(mount([...order.map((step) => steps[step]), handler, errorPage]));
      return { cache, get, text: async (...args) => (await get(...args)).text };
    }

    test("the error page's hole is filled, and nothing is stored", async () => {
      const { get, cache } = await open(() => Promise.reject(new Error(`broken ${dynamic('who')}`)), {
        apology: () => dynamic('who'),
      });
      for (const who of ['ann', 'bob'])
        expect(await get('/', as(who))).toMatchObject({ status: 500, text: `broken ${who}, ${who}` });
      expect(cache.stats().sets).toBe(0);
    });

    test("an inner fragment that is empty, or throws and is caught, leaves the outer's holes whole", async () => {
      const bad = () => Promise.reject(new Error(dynamic('bold')));
      const outer = jest.fn(
        async () =>
          `${dynamic('who')}|${await fragment('empty', () => '')}|${await fragment('bad', bad).catch(() => 'caught')}|${dynamic('who')}`,
      );
      const { text } = await open(() => fragment('outer', outer));
      for (const who of ['ann', 'bob']) expect(await text('/', as(who))).toBe(`${who}||caught|${who}`);
      expect(outer).toHaveBeenCalledTimes(1);
    });

    test('fragments with holes, stored by separate requests, meet in a third', async () => {
      const bodies = { a: () => `a${dynamic('who')}`, b: () => `b${dynamic('bold')}` };
      const { text, cache } = await open(async (req) =>
        (await Promise.all([...req.url.slice(1)].map((id) => fragment(id, bodies[id])))).join(),
      );
      await text('/a', as('ann'));
      await text('/b', as('bob'));
      for (const who of ['cat', 'dan']) expect(await text('/ba', as(who))).toBe(`b<b>,a${who}`);
      expect(cache.stats().levels.fragment.misses).toBe(2);
    });

    test('another cache on the same store fills a hole per row, with its arguments', async () => {
      const shared = memoryStore();
      const list = jest.fn(() => [1, 2, 3].map((id) => dynamic('row', { id, at: new Date(id) })).join());
      const [one, other] = await Promise.all(
        [0, 1].map(() => open(() => fragment('list', list), { store: remoteStore(undefined, shared) })),
      );
      await one.text('/', as('ann'));
      expect(await other.text('/', as('bob'))).toBe('bob:1:1,bob:2:2,bob:3:3');
      expect(list).toHaveBeenCalledTimes(1);
    });

    test("marker-like text and $& stay text, in a comment and in a hole's result", async () => {
      let marker;
      const { text } = await open(async (req) => {
        if (req.url === '/first') return (marker = dynamic('who'));
        return fragment('comment', () => `${marker} $& ${dynamic('who')}`);
      });
      await text('/first', as('ann'));
      for (let round = 0; round < 2; round++)
        expect(await text('/', as(`${marker} $& $1`))).toBe(`${marker} $& ${marker} $&amp; $1`);
    });

    test('a hole sets a cookie for a new visitor, on a miss and on a hit', async () => {
      const { get } = await open(() => fragment('form', () => dynamic('csrf')));
      const answers = [await get('/', GZIP), await get('/', GZIP)];
      expect(answers.map(({ hit }) => hit)).toEqual([false, cachesPages]);
      for (const { text, headers } of answers) expect(headers['set-cookie']).toEqual([`csrf=${text}`]);
      expect(answers[0].text).not.toBe(answers[1].text);
    });

    test("an inner fragment's language and session pass outward, from a hit as from a miss", async () => {
      const { text, cache } = await open((req) =>
        fragment('outer', { tags: 'outer' }, async () => {
          const words = await fragment('words', { varyBy: ['language'] }, () => req.headers['x-language']);
          const varyBySession = header('x-name');
          return words + (await fragment('basket', { varyBySession }, () => req.headers['x-name']));
        }),
      );
      for (let round = 0; round < 3; round++) {
        if (round === 1) await cache.invalidate('outer');
        for (const [language, who] of [
          ['en', 'ann'],
          ['fr', 'ann'],
          ['en', 'bob'],
        ])
          expect(await text('/', as(who, { 'x-language': language }))).toBe(language + who);
      }
      expect(cache.stats().levels.fragment.misses).toBe(3 + 3 + 2 + 2);
    });

    test("a conditional request gets a 304 until a hole's value changes", async () => {
      const { get } = await open(() => fragment('hello', () => `Hello, ${dynamic('who')}`));
      await get('/', as('ann'));
      const { headers } = await get('/', as('ann'));
      expect(headers['cache-control']).toMatch(/private/);
      const condition = { 'if-none-match': headers.etag };
      expect((await get('/', as('ann', condition))).status).toBe(304);
      expect(await get('/', as('bob', condition))).toMatchObject({ status: 200, text: 'Hello, bob' });
    });

    test("a hole that throws goes to the app's error handler, on a miss and on a hit", async () => {
      const { get } = await open(() => fragment('a', () => dynamic('risky')), {
        apology: () => dynamic('who'),
      });
      const failure = { status: 500, text: 'no value, trouble' };
      expect(await get('/', as('trouble'))).toMatchObject(failure);
      expect(await get('/', as('ann'))).toMatchObject({ status: 200, text: 'fine' });
      expect(await get('/', as('trouble'))).toMatchObject(failure);
    });

    test("a hole's function may use fragments and holes, on a miss and on a hit", async () => {
      const { text, cache } = await open(() => dynamic('box'));
      for (const who of ['ann', 'bob']) expect(await text('/', as(who))).toBe(`[${who}]`);
      expect(cache.stats().levels.fragment).toEqual({ hits: 1, misses: 1, sets: 1 });
    });

    test('holes are filled in a stream that splits their markers', async () => {
      const { text } = await open(async (req, res) => {
        for (const char of await fragment('a', () => `<${dynamic('who')}>`)) res.write(char);
        res.end();
      });
      for (const who of ['ann', 'bob']) expect(await text('/', as(who))).toBe(`<${who}>`);
    });

    test("a page depends on its fragment's tag and value, from a hit as from a miss", async () => {
      let version = 1;
      const { text, cache } = await open(() =>
        fragment('a', { tags: 'a' }, () => cache.getOrSet('v', () => `v${version}`, { tags: 'v' })),
      );
      for (const path of ['/miss', '/hit']) expect(await text(path)).toBe('v1');
      version++;
      await cache.invalidate('v');
      for (const path of ['/hit', '/miss']) expect(await text(path)).toBe('v2');
    });
  });
});

test.each([
  ['a 404 handler', (req, res) => res.status(404).type('text').send('no such page')],
  ['a redirect', (req, res) => res.redirect('/login')],
])(
  '%s that runs after a page was sent leaves its head alone while its holes are filled',
  async (_, later) => {
    const cache = createCache();
    const slow = async (req, res) => {
      await null;
      res.set('X-Hole', 'set');
      return new Promise((resolve) => setImmediate(() => setImmediate(resolve, 'Ann')));
    };
    const app = require('express')()
      .use(fragmentCache({ cache, dynamic: { slow } }))
      .use((req, res, next) => (res.send(`Hello ${dynamic('slow')}`), next()))
      .use((req, res) => setImmediate(later, req, res));
    const { status, text, headers } = await (await serve(app)).get('/');
    expect([status, text, headers['x-hole'], headers['content-type'], headers.location]).toEqual([
      200,
      'Hello Ann',
      'set',
      'text/html; charset=utf-8',
      undefined,
    ]);
  },
);

test.each(['the handler', 'earlier middleware'])(
  'a header of %s that a hole removes for one visitor still reaches the others',
  async (owner) => {
    const cache = createCache();
    const who = (req, res) => {
      if (req.headers['x-name'] === 'admin') res.removeHeader('X-Frame-Options');
      return req.headers['x-name'];
    };
    const deny = (req, res, next) => (res.set('X-Frame-Options', 'DENY'), next());
    const stack = [pageCache({ cache }), fragmentCache({ cache, dynamic: { who } })];
    const app = require('express')()
      .use(owner === 'the handler' ? [...stack, deny] : [deny, ...stack])
      .use((req, res) => res.send(`Hello ${dynamic('who')}`));
    const site = await serve(app);
    const seen = [];
    for (const name of ['admin', 'guest', 'admin']) {
      const { hit, headers } = await site.get('/', { 'x-name': name });
      seen.push([hit, headers['x-frame-options']]);
    }
    expect(seen).toEqual([
      [false, undefined],
      [true, 'DENY'],
      [true, undefined],
    ]);
  },
);
