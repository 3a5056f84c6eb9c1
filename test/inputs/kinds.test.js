// Each kind of input puts a page under a key of its own, and nothing else does.
const { EventEmitter } = require('node:events');
const { memoryStore } = require('@x/cache-core');
const { fragment, fragmentCache } = require('@x/fragment');
const { pageCache } = require('@x/page-cache');
const ejs = require('ejs');
const express = require('express');
const express4 = require('express4');
const pug = require('pug');
const { serve } = require('../support/site');
const { remoteStore } = require('../support/stores');
const { as, each, folderOf, siteOf, watchedCache, whoOf } = require('./support');

class Private {
  #code;
  constructor(code) {
    this.#code = code;
  }
  get code() {
    return this.#code;
  }
  toString() {
    return this.#code;
  }
  tell() {
    return this.#code;
  }
}
const SERVICES = Object.fromEntries(
  ['a', 'b'].map((code) => [code, Object.assign(new EventEmitter(), { ask: () => code })]),
);
const PRIVATES = { a: new Private('a'), b: new Private('b') };
const A_B_A_B = ['a', 'b', 'a', 'b'].map(as);

describe.each([
  ['memory', memoryStore],
  ['remote', remoteStore],
])('on a %s store', (_, store) => {
  describe.each(['page', 'fragment'])('a %s is keyed by', (level) => {
    test.each([
      ['a header', () => {}, (req) => req.get('X-As')],
      [
        'a header that is only tested for',
        (req, v) => v === 'a' && (req.headers['x-debug'] = '1'),
        (req) => ('x-debug' in req.headers ? 'a' : 'b'),
      ],
      [
        'headers that are picked from a listing',
        (req, v) => v === 'b' && (req.headers['x-flag-b'] = '1'),
        (req) =>
          Object.keys(req.headers)
            .find((name) => name.startsWith('x-flag'))
            ?.at(-1) ?? 'a',
      ],
      [
        'a header, through an earlier reference',
        (req) => (req.res.locals.sent = req.headers),
        (req, res) => res.locals.sent['x-as'],
      ],
      [
        'a header, read from a copy that has replaced them',
        () => {},
        (req) => (req.headers = { ...req.headers })['x-as'],
      ],
      ['a field', (req, v) => (req.shop = { code: v, visit: Math.random() }), (req) => req.shop.code],
      [
        'a field that one lacks',
        (req, v) => (req.shop = v === 'a' ? {} : { code: v }),
        (req) => req.shop.code ?? 'a',
      ],
      ['a property that one lacks', (req, v) => v === 'b' && (req.code = v), (req) => req.code ?? 'a'],
      [
        'a property that is only tested for',
        (req, v) => v === 'a' && (req.code = 1),
        (req) => ('code' in req ? 'a' : 'b'),
      ],
      ['a local', (req, v) => (req.res.locals.code = v), (req, res) => res.locals.code],
      ['a list', (req, v) => (req.codes = [{ v }]), (req) => req.codes[0].v],
      [
        'a list that the render adds to',
        (req, v) => (req.codes = [v]),
        (req) => (req.codes.push('x'), req.codes[0]),
      ],
      ['headersDistinct', () => {}, (req) => req.headersDistinct['x-as'][0]],
      ["a req.client that is the app's", (req, v) => (req.client = { code: v }), (req) => req.client.code],
      ['a text that private state gives', (req, v) => (req.shop = PRIVATES[v]), (req) => `${req.shop}`],
      ['a Content-Type', (req, v) => req.res.type(`text/${v}`), (req, res) => res.get('Content-Type')[5]],
      [
        "a fixed translator's language",
        (req, v) =>
          Object.assign(req, { i18n: { t() {}, language: 'en' }, t: Object.assign(() => v, { lng: v }) }),
        (req) => req.t(),
      ],
      [
        'an i18n that is no translator',
        (req, v) => Object.assign(req, { locale: 'en', i18n: { code: v } }),
        (req) => req.i18n.code,
      ],
      ['a Map', (req, v) => (req.codes = new Map([[1, v]])), (req) => req.codes.get(1)],
      ['a frozen object', (req, v) => (req.shop = Object.freeze({ code: v })), (req) => req.shop.code],
      ["a class's getter", (req, v) => (req.shop = new Private(v)), (req) => req.shop.code],
      ['an object with private state', (req, v) => (req.shop = PRIVATES[v]), (req) => req.shop.tell()],
      ['a client', (req, v) => (req.client2 = SERVICES[v]), (req) => req.client2.ask()],
      [
        'a getter',
        (req, v) => Object.defineProperty(req, 'code', { get: () => v, configurable: true }),
        (req) => req.code,
      ],
      [
        "a property that can't be redefined",
        (req, v) => Object.defineProperty(req, 'code', { value: v }),
        (req) => req.code,
      ],
      ['a name with dots', (req, v) => (req.flags = { 'new.nav=*': v }), (req) => req.flags['new.nav=*']],
      [
        'whether two objects are one',
        (req, v) =>
          (req.other = v === 'a' ? (req.shop = { code: 'a' }) : ((req.shop = { code: 'a' }), { code: v })),
        (req) => req.other.code,
      ],
      [
        'a Content-Language',
        (req, v) => req.res.set('Content-Language', v),
        (req, res) => res.get('Content-Language'),
      ],
      ['a response header', (req, v) => req.res.set('X-Variant', v), (req, res) => res.get('X-Variant')],
    ])('%s', async (_, decorate, read) => {
      const show = jest.fn(read);
      const site = await siteOf(
        (req, res) => (level === 'page' ? show(req, res) : fragment('f', () => show(req, res))),
        {
          before: (cache) => [each((req) => decorate(req, whoOf(req))), fragmentCache({ cache })],
          options: { enabled: level === 'page' },
          cacheOptions: { store: store() },
        },
      );
      expect((await site.texts(...A_B_A_B)).map((text) => text.at(-1))).toEqual(['a', 'b', 'a', 'b']);
      expect([show.mock.calls.length, site.warnings]).toEqual([2, []]);
    });
  });

  test('guests keep one copy where members went on to read more', async () => {
    const site = await siteOf((req) => (req.member ? req.member.name + req.get('x-font') : 'guest'), {
      before: [each((req) => (req.member = whoOf(req) && { name: whoOf(req) }))],
      cacheOptions: { store: store() },
    });
    const [ann, big, small] = [{ ...as('ann'), 'x-font': 1 }, { 'x-font': 2 }, { 'x-font': 3 }];
    expect(await site.texts(big, ann, small, ann, { ...ann, ...big })).toEqual([
      'guest',
      'ann1',
      'hit guest',
      'hit ann1',
      'ann2',
    ]);
  });

  test("a fragment's hit passes its inputs to the page, except what the page has set", async () => {
    const site = await siteOf(
      (req, res) => {
        res.locals.unit = 'kg';
        return fragment('f', () => `${req.get('x-as')} ${res.locals.unit}`);
      },
      { before: (cache) => [fragmentCache({ cache })], cacheOptions: { store: store() } },
    );
    await site.get('/other', as('a'));
    expect(await site.texts(as('a'), as('b'), as('a'))).toEqual(['a kg', 'b kg', 'hit a kg']);
    expect(site.cache.stats().levels.fragment.hits).toBe(1);
  });
});

test.each([
  [
    'req.accepts()',
    'accept',
    ['text/html', 'application/json'],
    (req) => req.accepts(['html', 'json']),
    ['html', 'json'],
  ],
  [
    'req.acceptsLanguages()',
    'accept-language',
    ['de', 'en'],
    (req) => req.acceptsLanguages('en', 'de'),
    ['de', 'en'],
  ],
])('%s is a read of its header', async (_, name, values, show, [one, two]) => {
  const site = await siteOf(show);
  expect(await site.texts(...[0, 1, 0].map((at) => ({ [name]: values[at] })))).toEqual([
    one,
    two,
    `hit ${one}`,
  ]);
});

test.each([
  ['ejs', ejs.renderFile, '<%= note %> <%= shop.code %>'],
  ['pug', pug.renderFile, '| #{note} #{shop.code}'],
])(
  'a view in %s with no adapter reads the locals, and of an object only its fields',
  async (extension, engine, source) => {
    const app = express()
      .engine(extension, engine)
      .set('views', folderOf({ [`page.${extension}`]: source }));
    const decorate = (req, res) =>
      Object.assign(res.locals, { note: whoOf(req), shop: { code: 'de', visit: Math.random() } });
    const site = await siteOf((req, res) => (res.render(`page.${extension}`), res), {
      app,
      before: [each(decorate)],
    });
    expect(await site.texts(...A_B_A_B)).toEqual(['a de', 'b de', 'hit a de', 'hit b de']);
  },
);

test('what later code sets is no input, but what it read for that is', async () => {
  const site = await siteOf((req, res) => `${req.shop.code}${res.locals.price}`, {
    before: [each((req) => (req.shop = { code: Math.random() }))],
    after: [each((req, res) => ((req.shop.code = '$'), (res.locals.price = whoOf(req))))],
  });
  expect(await site.texts(...A_B_A_B)).toEqual(['$a', '$b', 'hit $a', 'hit $b']);
});

test("a loader's reads count for the page, and its value is still stored", async () => {
  const site = await siteOf((req) => site.cache.getOrSet(req.shop, () => req.get('x-as')), {
    before: [each((req) => (req.shop = 'key'))],
  });
  expect(await site.texts(as('a'), as('a'))).toEqual(['a', 'hit a']);
  expect(await site.cache.get('key')).toBe('a');
  expect(await site.texts(as('b'))).toEqual(['a']);
});

test('a read in a callback that has lost the async context counts', async () => {
  const jobs = [];
  const pool = setInterval(() => jobs.splice(0).forEach((job) => job()), 1);
  const site = await siteOf(({ shop }) => new Promise((resolve) => jobs.push(() => resolve(shop.code))), {
    before: [each((req) => (req.shop = { code: whoOf(req) }))],
  });
  expect(await site.texts(...A_B_A_B).finally(() => clearInterval(pool))).toEqual([
    'a',
    'b',
    'hit a',
    'hit b',
  ]);
});

describe('an object that requests share', () => {
  test.each([
    ['once', (shop) => shop.code],
    ['twice', (shop, first) => `${first}${shop.code}`.slice(1)],
  ])('is an input although another request writes to it, when the render reads it %s', async (how, read) => {
    const shops = { a: { code: 'old' }, b: { code: 'old' } };
    const write = express.Router().post('/', (req, res) => res.end((shops.a.code = 'new')));
    const site = await siteOf(
      async ({ shop }) => {
        const first = how === 'twice' && shop.code[0];
        if (shop === shops.a) await site.post('/');
        return read(shop, first);
      },
      { before: [write, each((req) => (req.shop = shops[whoOf(req)]))] },
    );
    expect(await site.texts(as('a'), as('b'))).toEqual(['new', 'old']);
  });

  test('is not changed by a write to an object that inherits from it', async () => {
    const defaults = { title: 'Shop' };
    const site = await siteOf((req) => Object.assign(Object.create(req.meta), { title: 'Shoes' }).title, {
      before: [each((req) => (req.meta = defaults))],
    });
    expect([await site.texts({}), defaults]).toEqual([['Shoes'], { title: 'Shop' }]);
  });
});

test("a status that earlier middleware has set is not replaced by a hit's", async () => {
  const site = await siteOf(() => 'page', { before: [each((req, res) => whoOf(req) && res.status(503))] });
  await site.get('/');
  expect((await site.get('/', as('down'))).status).toBe(503);
});

test('a getter that rejects leaves no rejection unhandled', async () => {
  const rejecting = each((req) =>
    Object.defineProperty(req, 'plan', { get: () => Promise.reject(new Error('none')), configurable: true }),
  );
  const site = await siteOf((req) => req.plan.catch(({ message }) => message), { before: [rejecting] });
  expect(await site.texts({}, {})).toEqual(['none', 'none']);
});

describe('the URL', () => {
  test('a route parameter that earlier middleware has changed is in the key', async () => {
    const me = each((req) => (req.params.id = whoOf(req)));
    const site = await serve(
      express().get('/:id', me, pageCache({ cache: watchedCache().cache }), (req, res) =>
        res.send(req.params.id),
      ),
    );
    const pages = [];
    for (const headers of A_B_A_B) pages.push(await site.get('/me', headers));
    expect(pages.map(({ text, hit }) => [text, hit])).toEqual([
      ['a', false],
      ['b', false],
      ['a', true],
      ['b', true],
    ]);
  });

  const rewrite = each((req) => (req.url = `/item?id=${whoOf(req)}`));

  test('a query that earlier middleware has rewritten is in the key of a page, and of a fragment that varies by it', async () => {
    const site = await siteOf((req) => fragment('f', { varyByParam: ['id'] }, () => req.query.id), {
      before: (cache) => [rewrite, fragmentCache({ cache })],
    });
    expect(await site.texts(...A_B_A_B)).toEqual(['a', 'b', 'hit a', 'hit b']);
  });

  test('a page before the rewriting is still stored', async () => {
    const { cache, warnings } = watchedCache();
    const app = express().use(pageCache({ cache }), rewrite, fragmentCache({ cache }));
    const site = await serve(
      app.use(async (req, res) => res.send(await fragment('f', { varyByParam: ['id'] }, () => req.query.id))),
    );
    await site.get('/', as('a'));
    expect([await site.get('/', as('a')), await site.get('/', as('b'))]).toMatchObject([
      { hit: true },
      { text: 'b' },
    ]);
    expect(warnings).toEqual([]);
  });

  test("a change to Express 4's req.query is an input", async () => {
    const site = await siteOf((req) => req.query.lang, {
      app: express4(),
      before: [each((req) => (req.query.lang = whoOf(req)))],
    });
    expect(await site.texts(...A_B_A_B)).toEqual(['a', 'b', 'hit a', 'hit b']);
  });

  test.each([
    ['click id <1>', (req) => new URLSearchParams(req.query)],
    ['click id <1>', (req) => ejs.escapeXML(req.query.ref ?? '')],
    ['x', (req) => req.url],
  ])('a page that repeats the ignored parameter %j is not stored, case %#', async (ref, show) => {
    const site = await siteOf(show, { options: { ignoreParams: ['ref'] } });
    expect((await site.get(`/?${new URLSearchParams({ ref })}`)).cacheStatus).toContain(
      'detail=ignored-param',
    );
    expect((await site.get('/')).cacheStatus).toContain('stored');
    expect(site.warnings).toEqual([expect.stringContaining('"ref"')]);
  });
});

describe('these are no inputs:', () => {
  const varied = (who) => ({
    ...as(who),
    'x-request-id': who,
    'x-forwarded-for': `10.0.0.${who.length}`,
    'user-agent': who,
  });

  test.each([
    ['request ids and loggers', (req) => req.log.info(req.id, req.get('x-request-id'))],
    ['req.ip', (req) => [req.ip, req.ips]],
    [
      'a copy of the headers',
      (req) => [{ ...req.headers }, JSON.stringify(req.headers), req.rawHeaders.join()],
    ],
    ['a read after the response', (req, res) => res.on('finish', () => req.get('user-agent'))],
    ['what ignoreInputs lists', (req, res) => [req.startedAt, res.locals.year, req.get('User-Agent')]],
  ])('%s', async (name, use) => {
    const decorate = (req, res) =>
      Object.assign(req, {
        id: whoOf(req),
        log: { info() {}, who: whoOf(req) },
        startedAt: (res.locals.year = Math.random()),
      });
    const ignoreInputs = name.includes('ignoreInputs')
      ? ['req.startedAt', 'locals.year', 'header.User-Agent']
      : undefined;
    const site = await siteOf((req, res) => (use(req, res), 'page'), {
      before: [each(decorate)],
      options: { ignoreInputs },
    });
    expect(await site.texts(varied('a'), varied('bb'))).toEqual(['page', 'hit page']);
  });

  test('what a fragment ignores, for the page around it too', async () => {
    const site = await siteOf(
      (req) => fragment('f', { ignoreInputs: ['locals.year', 'req.at'] }, () => (req.at, 'page')),
      {
        before: (cache) => [each((req) => (req.at = Math.random())), fragmentCache({ cache })],
      },
    );
    expect(await site.texts({}, {})).toEqual(['page', 'hit page']);
  });
});

test("a client can't pass the handler's reads off as a copy of its headers", async () => {
  const site = await siteOf((req) => (req.hostname, req.headers.host, req.get('x-as')));
  await new Promise((resolve) => {
    const socket = require('node:net').connect(site.port, '127.0.0.1');
    socket
      .on('data', () => resolve(socket.destroy()))
      .write('GET / HTTP/1.1\r\nHost: site.test\r\nX-As: poison\r\n\r\n');
  });
  expect(await site.texts(as('a'), as('poison'))).toEqual(['a', 'hit poison']);
});

test('ignoreInputs refuses a name that is no input', () => {
  const { cache } = watchedCache();
  expect(() => pageCache({ cache, ignoreInputs: ['user-agent'] })).toThrow(
    /"ignoreInputs".*header\.user-agent/,
  );
});

describe('past a limit, a page is sent and not stored:', () => {
  const nested = Array.from({ length: 40 }).reduce((inner) => Object.freeze({ inner }), {});
  test.each([
    ['a long text', 'x'.repeat(300_000), (req) => req.big.length, /req\.big.*262144/],
    ['a deep value', nested, (req) => req.big.inner, /req\.big.*deeper than 32/],
    [
      'many inputs',
      0,
      (req) => Array.from({ length: 1001 }, (_, at) => req.get(`x-${at}`)),
      /more than 1000 inputs/,
    ],
  ])('%s', async (_, big, read, warning) => {
    const site = await siteOf((req) => (read(req), 'page'), { before: [each((req) => (req.big = big))] });
    expect(await site.get('/')).toMatchObject({
      text: 'page',
      cacheStatus: expect.stringContaining('input-too-large'),
    });
    expect(await site.texts({})).toEqual(['page']);
    expect(site.warnings).toEqual([expect.stringMatching(warning)]);
  });
});

describe('values that never repeat', () => {
  test('32 variants are stored at once, and later ones when they come again', async () => {
    const site = await siteOf((req) => req.get('x-as'));
    for (let at = 1; at <= 32; at++) await site.get('/', as(at));
    expect((await site.get('/', as(33))).cacheStatus).toContain('detail=seen-once');
    expect(await site.texts(as(32), as(33), as(33))).toEqual(['hit 32', '33', 'hit 33']);
    expect(site.warnings).toEqual([]);
  });

  test("a token evicts no other route's page, over however many URLs, and is named once", async () => {
    const app = express().use(each((req, res) => (res.locals.token = `t${Math.random()}`)));
    const { cache, warnings } = watchedCache({ store: memoryStore({ maxSize: '600kb' }) });
    app.use(pageCache({ cache }));
    app
      .get('/form/:id', (req, res) => res.send(res.locals.token.padEnd(1000)))
      .get('/', (req, res) => res.send('home'));
    const site = await serve(app);
    await site.get('/');
    for (let at = 0; at < 600; at++) await site.get(`/form/${at % 20}`);
    expect((await site.get('/')).hit).toBe(true);
    expect(cache.stats().sets).toBeLessThan(70);
    expect(warnings).toEqual([expect.stringMatching(/\/form\/:id .* locals\.token.*dynamicLocals/)]);
  });

  test('a value that differs from member to member is not taken for one', async () => {
    const site = await siteOf((req, res) => res.locals.name, {
      before: [each((req, res) => (res.locals.name = req.headers.cookie))],
      options: { shared: 'auto' },
    });
    for (let at = 0; at < 60; at++) await site.get('/', { cookie: `member=${at}` });
    expect(site.warnings).toEqual([]);
  });

  test('a value that only differs from URL to URL is not taken for one', async () => {
    const site = await siteOf((req, res) => res.locals.path + req.get('x-as'), {
      before: [each((req, res) => (res.locals.path = req.path))],
    });
    for (const who of ['a', 'b']) for (let at = 0; at < 50; at++) await site.get(`/${at}`, as(who));
    expect([site.cache.stats().sets, site.warnings]).toEqual([100, []]);
  });
});

test('keys and indexes hold no value of an input', async () => {
  const store = remoteStore();
  const swap = jest.spyOn(store, 'swap');
  const site = await siteOf((req) => req.get('authorization').length, {
    options: { shared: 'auto' },
    cacheOptions: { store },
  });
  const headers = { authorization: 'Bearer very-secret' };
  expect(await site.texts(headers, headers)).toEqual(['18', 'hit 18']);
  const written = swap.mock.calls
    .flat(2)
    .map(({ key, value }) => `${key} ${value}`)
    .join();
  expect(written).toContain('header.authorization');
  expect(written).not.toContain('very-secret');
});
