const { cacheDashboard } = require('@x/cache-admin');
const { addTags, fileStore, limitDuration } = require('@x/cache-core');
const { dynamic, fragmentCache } = require('@x/fragment');
const { pageCache, purgePage } = require('@x/page-cache');
const { varnish } = require('@x/page-cache/cdn');
const { queryCache } = require('@x/query-cache');
const express = require('express');
const session = require('express-session');
const supertest = require('supertest');
const { createProject } = require('../../packages/cache-admin/test/support/project');
const { useWorld } = require('../support/database-world');
const { describeWith } = require('../support/programs');
const { seededRandom } = require('../support/random');
const { startRelay } = require('../support/relay');
const { freePort, scratchDirectory } = require('../support/server-process');
const { remoteStore } = require('../support/stores');
const { gate, until } = require('../support/waiting');
const { openCache, useVarnish } = require('./support');

/** Enough for a page to reach Varnish compressed. */
const FILLER = '<p>Text</p>'.repeat(200);

describeWith('varnish', 'behind Varnish', () => {
  const site = useVarnish(2);
  const world = useWorld('sqlite');

  /** A site whose pages show the state that each kind of invalidation is about. */
  function open({ urls = site.urls, adapter, ...options } = {}) {
    const cdn = varnish({ urls, timeout: '20s', repeatAfter: 400, ...adapter });
    const opened = openCache({ cdn, keyPrefix: site.host, ...options });
    const { cache } = opened;
    const db = queryCache(world.connect(), { cache });
    const state = { text: 'old', requests: 0 };
    const title = async (id) => (await db('posts').where({ id }).first('title'))?.title ?? 'none';
    site.app = express()
      .use((req, res, next) => (state.requests++, next()))
      .use(fragmentCache({ cache, dynamic: { latest: { fill: () => title(2), sameForGuests: true } } }))
      .get('/static', (req, res) => res.send(state.text))
      .use(pageCache({ cache, cdn: { duration: '1d' } }))
      .get(
        '/tagged/:tag',
        (req, res) => (addTags(req.params.tag), res.send(`${options.version ?? ''}${state.text}`)),
      )
      .get('/value', async (req, res) => res.send(String(await cache.get('value'))))
      .get('/state', async (req, res) => res.send(String(await cache.getState('theme'))))
      .get('/posts/:id', async (req, res) => res.send(await title(Number(req.params.id))))
      .get('/posts', async (req, res) => res.json(await db('posts').select()))
      .get('/hole', (req, res) => res.send(`${FILLER}Latest: ${dynamic('latest')}`))
      .get('/brief', (req, res) => (limitDuration(2), res.send(state.text)))
      .get('/many/:count', (req, res) => {
        addTags(Array.from({ length: req.params.count }, (_, index) => `tag:${index}`));
        res.send(state.text);
      });
    return { ...opened, db, state };
  }

  const hold = (path, server) => until(async () => (await site.get(path, {}, server)).isHit);
  const textOf = async (path, server) => (await site.get(path, {}, server)).text;

  test("guests' repeated views don't reach the app, and show no keys", async () => {
    const { state } = open();
    await hold('/hole');
    const before = state.requests;
    for (let view = 0; view < 20; view++) expect(await textOf('/hole')).toBe(`${FILLER}Latest: two`);
    expect(state.requests).toBe(before);
    const { headers } = await site.get('/hole');
    expect(Object.keys(headers).filter((name) => /xkey|surrogate|cache-control/.test(name))).toEqual([]);
  });

  const post = (db, id) => db('posts').where({ id });
  const dashboard = (cache, form) =>
    supertest(express().use(cacheDashboard({ cache, authorize: () => true })))
      .post('/')
      .set('Sec-Fetch-Site', 'same-origin')
      .type('form')
      .send(form)
      .expect(303);

  test.each([
    ['a tag', '/tagged/a', 'new', ({ cache }) => cache.invalidate('a')],
    ['purgePage', '/tagged/a', 'new', ({ cache }) => purgePage(cache, `http://${site.host}/tagged/a`)],
    ['a wildcard purge', '/tagged/a', 'new', ({ cache }) => purgePage(cache, '/tagged/*')],
    ['the dashboard', '/tagged/a', 'new', ({ cache }) => dashboard(cache, { do: 'invalidate', tag: 'a' })],
    ['set', '/value', 'new', ({ cache }) => cache.set('value', 'new')],
    ['multiSet', '/value', 'new', ({ cache }) => cache.multiSet([['value', 'new']])],
    ['add', '/value', 'new', ({ cache }) => cache.add('value', 'new')],
    [
      'delete',
      '/value',
      'undefined',
      ({ cache }) => cache.delete('value'),
      ({ cache }) => cache.set('value', 1),
    ],
    ['setState', '/state', 'dark', ({ cache }) => cache.setState('theme', 'dark')],
    ['an update of its row', '/posts/2', 'new', ({ db }) => post(db, 2).update({ title: 'new' })],
    ['an insert of its row', '/posts/3', 'new', ({ db }) => db('posts').insert({ id: 3, title: 'new' })],
    ['a transaction', '/posts/2', 'none', ({ db }) => db.transaction((trx) => post(trx, 2).del())],
    [
      'a row write to a table that it read whole',
      '/posts',
      'new',
      ({ db }) => post(db, 2).update({ title: 'new' }),
    ],
    [
      'a write to what its hole read',
      '/hole',
      'Latest: new',
      ({ db }) => post(db, 2).update({ title: 'new' }),
    ],
  ])(
    'after %s, a page is fresh at every server and others are still hits',
    async (_, path, text, change, prepare = () => {}) => {
      const app = open();
      await prepare(app);
      for (const server of site.servers) for (const each of [path, '/posts/1']) await hold(each, server);
      app.state.text = 'new';
      await change(app);
      for (const server of site.servers) {
        expect(await site.get(path, {}, server)).toMatchObject({
          isHit: false,
          text: expect.stringContaining(text),
        });
        expect(await site.get('/posts/1', {}, server)).toMatchObject({ isHit: true, text: 'one' });
      }
      expect(app.errors).toEqual([]);
    },
  );

  test.each([
    [
      'a write that names no rows',
      ({ db }) => db.raw("update posts set title = 'new' where title like 'o%'"),
    ],
    [
      'invalidateTables',
      ({ db }) =>
        post(world.plain, 1)
          .update({ title: 'new' })
          .then(() => db.invalidateTables('posts')),
    ],
    [
      'flush',
      ({ cache }) =>
        post(world.plain, 1)
          .update({ title: 'new' })
          .then(() => cache.flush()),
    ],
  ])('%s reaches a page with row tags', async (_, change) => {
    const app = open();
    await hold('/posts/1');
    await change(app);
    expect(await textOf('/posts/1')).toBe('new');
  });

  test('a process whose store never held the page purges it', async () => {
    open();
    await hold('/tagged/a');
    const { cache, state } = open();
    state.text = 'new';
    expect(await textOf('/tagged/a')).toBe('old');
    await cache.invalidate('a');
    expect(await textOf('/tagged/a')).toBe('new');
  });

  test('a write under another layout of the table reaches every page with its row tags', async () => {
    const place = await world.ownPlace();
    const cdn = varnish({ urls: site.urls, repeatAfter: 400, timeout: '20s' });
    const [reader, writer] = [openCache({ cdn }), openCache({ cdn })].map(({ cache }) => ({
      cache,
      db: queryCache(world.connect(place), { cache }),
    }));
    site.app = express()
      .use(pageCache({ cache: reader.cache, cdn: {} }))
      .use(async (req, res) => res.json(await post(reader.db, 1)));
    await hold('/');
    await post(reader.db, 2).update({ title: 'same layout' });
    expect((await site.get('/')).isHit).toBe(true);
    await world.connect(place).raw('alter table posts add column slug text');
    await post(writer.db, 2).update({ title: 'other layout' });
    expect((await site.get('/')).isHit).toBe(false);
  });

  test('the command purges, and fails if it cannot', async () => {
    const directory = scratchDirectory();
    const project = createProject({
      'x-cache.config.js': `const { createCache, fileStore } = require('@x/cache-core');
        const cdn = require('@x/page-cache/cdn').varnish({ urls: [process.env.VARNISH], timeout: '20s', repeatAfter: 100 });
        const store = fileStore({ directory: ${JSON.stringify(directory.path)} });
        exports.caches = { main: createCache({ store, cdn, timeout: '20s', keyPrefix: '${site.host}' }) };`,
    });
    const { cache, state } = open({ store: fileStore({ directory: directory.path }) });
    await hold('/tagged/a');
    state.text = 'new';
    const run = (url) => project.run(['invalidate', 'a'], { env: { VARNISH: url } });
    expect(await run(`http://127.0.0.1:${await freePort()}`)).toMatchObject({
      code: 1,
      stdout: '',
      stderr: expect.stringMatching(/purge is outstanding.*ECONNREFUSED/),
    });
    expect(await run(site.urls[0])).toMatchObject({ code: 0, stderr: '' });
    expect(await textOf('/tagged/a')).toBe('new');
    await cache.close();
    [project, directory].forEach((each) => each.remove());
  }, 60_000);

  test('a page leaves Varnish at an expiry inside it, with no grace', async () => {
    const { state } = open();
    await hold('/brief');
    state.text = 'new';
    expect(
      await until(() =>
        site.get('/brief').then((page) => (!page.isHit || page.headers.age > 1 ? page : false)),
      ),
    ).toMatchObject({ isHit: false });
  });

  test('a response that nothing would purge is not kept', async () => {
    open();
    for (let view = 0; view < 3; view++) expect((await site.get('/static')).isHit).toBe(false);
  });

  test('a page with 700 tags is purged by its last, and one with 5,000 is not offered', async () => {
    const { cache, state } = open();
    await hold('/many/700');
    for (let view = 0; view < 3; view++) {
      const { isHit, status, headers } = await site.get('/many/5000');
      expect([isHit, status, headers['cache-control']]).toEqual([false, 200, 'private']);
    }
    state.text = 'new';
    await cache.invalidate(Array.from({ length: 3000 }, (_, index) => `tag:${3698 - index}`));
    expect([await textOf('/many/700'), await textOf('/many/5000')]).toEqual(['new', 'new']);
  });

  test("a new version purges the old one's pages, which the old one then stops offering", async () => {
    const store = remoteStore();
    open({ store, version: 'v1 ' });
    const old = site.app;
    await hold('/tagged/a');
    open({ store, version: 'v2 ' });
    await until(async () => (await textOf('/tagged/a')) === 'v2 old');
    await hold('/tagged/a');
    site.app = old;
    expect((await site.get('/tagged/b')).headers['cache-status']).toContain('detail=cdn-version');
    expect((await site.get('/tagged/b')).isHit).toBe(false);
  });

  test('a response that was on its way during a purge is gone after the second purge', async () => {
    const { cache, state } = open({ adapter: { repeatAfter: '2s' } });
    const [sent, arrival] = [gate(), gate()];
    const app = site.app;
    site.app = (req, res) => {
      // The response is written, but stays in the socket's buffer.
      res.socket.cork();
      const uncork = res.socket.uncork.bind(res.socket);
      Object.assign(res.socket, { uncork: sent.open });
      void arrival.promise.then(() => {
        delete req.socket.uncork;
        while (req.socket.writableCorked) uncork();
      });
      (site.app = app)(req, res);
    };
    const slow = site.get('/tagged/a');
    await sent.promise;
    state.text = 'new';
    await cache.invalidate('a');
    arrival.open();
    expect((await slow).text).toBe('old');
    await cache.close();
    expect(await textOf('/tagged/a')).toBe('new');
  });

  describe('while a server is out of reach', () => {
    let relay;
    beforeEach(async () => {
      relay = await startRelay(site.servers[0].port);
    });
    afterEach(() => relay.stop());
    const openBehindRelay = (adapter) =>
      open({ urls: [relay.url.replace('redis', 'http'), site.urls[1]], adapter });

    test.each([
      ['down', (connection) => connection.cut()],
      ['hung', (connection) => connection.hold('requests')],
    ])('and %s, writes go on, and its purges are delivered when it returns', async (_, fault) => {
      const { cache, db, errors } = openBehindRelay({ timeout: 500 });
      for (const server of site.servers) await hold('/posts/1', server);
      relay.onConnection = fault;
      await post(db, 1).update({ title: 'new' });
      await expect(cache.invalidate('a')).rejects.toThrow(/A purge is outstanding: Varnish/);
      expect(await cache.set('value', 1)).toBe(true);
      expect(errors.map(({ name }) => name)).toContain('PurgeError');
      await until(async () => (await textOf('/posts/1', site.servers[1])) === 'new');
      expect(await textOf('/posts/1')).toBe('one');
      relay.onConnection = () => {};
      await until(async () => (await textOf('/posts/1')) === 'new');
    });

    test('1,000 concurrent writes make at most 50 purge requests', async () => {
      const { cache, db, errors } = openBehindRelay();
      const connections = [];
      relay.onConnection = (connection) => connections.push(connection);
      await hold('/posts/1002');
      await Promise.all(
        Array.from({ length: 1000 }, (_, index) => db('posts').insert({ id: index + 3, title: 'new' })),
      );
      expect(await textOf('/posts/1002')).toBe('new');
      await cache.close();
      expect(errors).toEqual([]);
      expect(connections.flatMap(({ sent }) => sent.match(/^PURGE /gm)).length).toBeLessThanOrEqual(50);
    }, 60_000);
  });

  test('Varnish takes purges only from the listed addresses, and not through a proxy', async () => {
    const purge = async (headers, localAddress) =>
      (await site.servers[0].request('/', { xkey: 'abc', ...headers }, { method: 'PURGE', localAddress }))
        .status;
    expect([
      await purge(),
      await purge({}, '127.0.0.2'),
      await purge({ 'x-forwarded-for': '192.0.2.1' }),
    ]).toEqual([200, 403, 403]);
  });

  test('a 200 from anything but our VCL is no purge', async () => {
    const { cache } = open({ urls: [site.originUrl] });
    site.app = (req, res) => res.end();
    await expect(cache.invalidate('a')).rejects.toThrow("answered 200: it must run x-cache's VCL");
  });

  test.each([1, 2, 3])(
    'guests and members get what the uncached app gives, with writes between (seed %i)',
    async (seed) => {
      const random = seededRandom(seed);
      const cdn = varnish({ urls: site.urls, timeout: '20s', repeatAfter: 400 });
      const { cache, errors } = openCache({
        cdn,
        keyPrefix: site.host,
        store: seed === 2 ? remoteStore() : undefined,
      });
      const db = queryCache(world.connect(), { cache });
      let motto = 'none';

      function build(knex, { before, hole, value }) {
        const who = (req) => req.user?.name ?? 'guest';
        const count = async () => (await knex('comments').count({ n: '*' }))[0].n;
        return express()
          .use(session({ secret: 'test', resave: false, saveUninitialized: false }))
          .use((req, res, next) => {
            const name = req.get('x-api-key') ?? /member=(\w+)/.exec(req.headers.cookie)?.[1];
            res.locals.user = req.user = name && { name };
            next();
          })
          .use(before({ who, count }))
          .get('/posts/:id', async (req, res) => {
            const found = await post(knex, Number(req.params.id)).first();
            res.status(found ? 200 : 404).send(`${found?.title} for ${await hole('who', who, req)}`);
          })
          .get('/posts', async (req, res) =>
            res.json([await knex('posts').orderBy('id'), res.locals.user?.name]),
          )
          .get('/price', async (req, res) =>
            res.send(`${req.get('x-currency')} ${await hole('count', count, req)}`),
          )
          .get('/motto', async (req, res) => res.send(`${await value()} ${req.query.page}`));
      }
      const forGuests = (fill) => ({ fill, sameForGuests: true });
      site.app = build(db, {
        before: ({ who, count }) => [
          fragmentCache({ cache, dynamic: { who: forGuests(who), count: forGuests(count) } }),
          pageCache({ cache, shared: 'auto', cdn: { duration: '1d' } }),
        ],
        hole: (name) => dynamic(name),
        value: async () => (await cache.get('motto')) ?? 'none',
      });
      const uncached = supertest.agent(
        build(world.plain, {
          before: () => (req, res, next) => next(),
          hole: (_, fill, req) => fill(req),
          value: () => motto,
        }),
      );

      const id = () => 1 + random.below(3);
      const writes = [
        (text) => post(db, id()).update({ title: text }),
        (text) => db('posts').insert({ id: id(), user_id: 1, title: text }).onConflict('id').ignore(),
        (text) => db('posts').where('title', '>', text).update({ title: text }),
        (text) => db.transaction((trx) => trx('comments').insert({ body: text })),
        (text) => cache.set('motto', (motto = text)),
        () => post(db, id()).del(),
      ];
      const visitors = [
        {},
        {},
        {},
        {},
        { cookie: 'member=ann' },
        { 'x-api-key': 'bob' },
        { 'x-currency': 'EUR' },
      ];
      let hits = 0;
      for (let step = 0; step < 250; step++) {
        if (random.chance(0.1)) await random.pick(writes)(`text ${random.below(1000)}`);
        const path = random.pick([
          `/posts/${id()}`,
          `/posts/${id()}`,
          '/posts',
          '/price',
          `/motto?page=${random.below(2)}`,
        ]);
        const headers = random.pick(visitors);
        const [got, expected] = await Promise.all([site.get(path, headers), uncached.get(path).set(headers)]);
        expect([step, path, headers, got.status, got.text]).toEqual([
          step,
          path,
          headers,
          expected.status,
          expected.text,
        ]);
        hits += got.isHit;
      }
      expect(hits).toBeGreaterThan(10);
      expect(errors).toEqual([]);
    },
    120_000,
  );
});
