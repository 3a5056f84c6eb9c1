// What each mode does with a read of the user, the session or the cookies.
const { AsyncLocalStorage } = require('node:async_hooks');
const { execFileSync } = require('node:child_process');
const { once } = require('node:events');
const { readFileSync } = require('node:fs');
const https = require('node:https');
const { join } = require('node:path');
const { httpCache } = require('@x/http-cache');
const { pageCache } = require('@x/page-cache');
const flash = require('connect-flash');
const cookieParser = require('cookie-parser');
const express = require('express');
const { fakeClock } = require('../support/clock');
const { serve } = require('../support/site');
const { as, each, folderOf, sessions, siteOf, watchedCache, whoOf } = require('./support');

const AUTO = { shared: 'auto' };
const logIn = each(
  (req) => whoOf(req) && (req.user = { id: `id-of-${whoOf(req)}`, name: whoOf(req), role: 'member' }),
);
const [ann, bob, guest] = [as('ann'), as('bob'), {}];
/** `POST /?name=value` writes to the session, and `POST /?flash=text` leaves a message. */
const writes = (req, res, next) => {
  if (req.method !== 'POST') return next();
  if (req.query.flash) req.flash('info', req.query.flash);
  else Object.assign(req.session, req.query);
  res.end();
};

describe("shared: 'auto'", () => {
  test("guests share a page, members share what doesn't show who they are, and each gets a copy of what does", async () => {
    const role = await siteOf((req) => req.user?.role ?? 'guest', { before: [logIn], options: AUTO });
    expect(await role.texts(ann, guest, bob, { cookie: 'a=1' })).toEqual([
      'member',
      'guest',
      'hit member',
      'hit guest',
    ]);
    const name = await siteOf((req) => req.user?.name ?? 'guest', { before: [logIn], options: AUTO });
    expect(await name.texts(guest, ann, bob, ann, guest)).toEqual([
      'guest',
      'ann',
      'bob',
      'hit ann',
      'hit guest',
    ]);
    expect([...role.warnings, ...name.warnings]).toEqual([]);
  });

  test('whether the visitor is identified is always an input', async () => {
    const site = await siteOf(() => 'page', { before: [logIn], options: AUTO });
    expect(await site.texts(ann, guest, bob, guest)).toEqual(['page', 'page', 'hit page', 'hit page']);
  });

  test("a page is private if its key holds something of this visitor's", async () => {
    const site = await siteOf(
      (req, res) => (res.set('Cache-Control', 'public, max-age=9'), req.user?.name ?? req.cookies.font),
      {
        before: [cookieParser(), logIn],
        options: AUTO,
      },
    );
    const font = { cookie: 'font=big' };
    const policies = [];
    for (const headers of [guest, guest, ann, ann, font, font])
      policies.push((await site.get('/', headers)).headers['cache-control'].split(',')[0]);
    expect(policies).toEqual(['public', 'public', 'private', 'private', 'private', 'private']);
  });

  test('a copy of the headers reads the cookies and the credentials', async () => {
    const site = await siteOf(
      (req) => Object.values({ ...req.headers }).filter((value) => /secret/.test(value)),
      { options: AUTO },
    );
    const requests = [
      { cookie: 'secret=1' },
      { cookie: 'secret=2' },
      { 'x-api-key': 'secret3' },
      { 'x-api-key': 'secret4' },
    ];
    expect(await site.texts(...requests, { ...requests[0], 'x-other': 1 })).toEqual([
      'secret=1',
      'secret=2',
      'secret3',
      'secret4',
      'hit secret=1',
    ]);
  });

  test('a function that is made for each request means no hits and a warning, and one made once does not', async () => {
    const anew = await siteOf((req) => req.greet(), {
      before: [each((req, res, who = whoOf(req)) => (req.greet = () => who))],
      options: AUTO,
    });
    expect(await anew.texts(ann, bob, ann, bob)).toEqual(['ann', 'bob', 'ann', 'bob']);
    expect(anew.warnings).toEqual([expect.stringMatching(/req\.greet.*new function/)]);
    const greet = () => 'hello';
    const once = await siteOf((req) => req.greet(), {
      before: [each((req) => (req.greet = greet))],
      options: AUTO,
    });
    expect(await once.texts(ann, bob)).toEqual(['hello', 'hit hello']);
  });

  test.each([
    ['as it is', (name) => name],
    ['escaped', (name) => name.replace("'", '&#39;')],
    ['in a URL', (name) => encodeURIComponent(name)],
  ])('a name that came by a way that is not watched is not stored: %s', async (_, write) => {
    const current = new AsyncLocalStorage();
    const site = await siteOf(() => write(current.getStore()), {
      before: [logIn, (req, res, next) => current.run(req.user.name, next)],
      options: AUTO,
    });
    expect(await site.texts(as("Ann O'Neil"), as("Bob O'Neil"))).toEqual([
      write("Ann O'Neil"),
      write("Bob O'Neil"),
    ]);
    expect(site.warnings).toEqual([expect.stringContaining("the user's")]);
  });

  test("it opens no page of another mode's", async () => {
    const { cache } = watchedCache();
    const sites = await Promise.all(
      [true, 'auto'].map((shared) =>
        serve(express().use(pageCache({ cache, shared }), (req, res) => res.send(String(shared)))),
      ),
    );
    await sites[0].get('/');
    expect((await sites[1].get('/')).text).toBe('auto');
  });

  test.each([{ leakGuard: false }, { duration: 'headers' }])('it is an error with %j', (options) => {
    expect(() => pageCache({ cache: watchedCache().cache, ...AUTO, ...options })).toThrow(
      Object.keys(options)[0],
    );
  });

  test('a stale page stands in for a handler that changed the request before it failed', async () => {
    const clock = fakeClock();
    let status = 200;
    const show = (req, res) => (
      Object.assign(res.status(status).locals, { title: 'Home' }),
      (req.user.name += '!')
    );
    const site = await siteOf(show, {
      before: [logIn],
      options: { ...AUTO, duration: 10, staleIfError: 60 },
    });
    await site.texts(ann, bob);
    clock.advance(11);
    status = 500;
    expect(await site.get('/', ann)).toMatchObject({ status: 200, text: 'ann!' });
  });

  test('a stale page is refreshed for its own visitor', async () => {
    const clock = fakeClock();
    let runs = 0;
    const site = await siteOf((req) => `${req.user.name} ${++runs}`, {
      before: [logIn],
      options: { ...AUTO, duration: 10, staleWhileRevalidate: 60 },
    });
    await site.texts(ann, bob);
    clock.advance(11);
    const refreshed = new Promise((resolve) => site.cache.on('set', resolve));
    expect(await site.texts(ann)).toEqual(['hit ann 1']);
    await refreshed;
    expect(await site.texts(ann, bob)).toEqual(['hit ann 3', 'hit bob 2']);
  });
});

describe.each([AUTO, { varyBySession: true }])('with %j', (options) => {
  const before = [sessions(), flash(), writes];

  test('a page follows the session data that it shows', async () => {
    const ask = (await siteOf((req) => req.session.cart, { before, options })).visitor();
    for (const cart of ['1', '2']) {
      await ask(`/?cart=${cart}`, 'POST');
      expect([await ask(), await ask()]).toMatchObject([
        { text: cart, hit: false },
        { text: cart, hit: true },
      ]);
    }
  });

  test('a page that consumes a flash message is not stored, and one that finds none is', async () => {
    const ask = (await siteOf((req) => req.flash('info'), { before, options })).visitor();
    await ask('/?cart=1', 'POST');
    expect([await ask(), await ask()]).toMatchObject([{ hit: false }, { hit: true }]);
    for (let round = 0; round < 2; round++) {
      await ask('/?flash=saved', 'POST');
      expect(await ask()).toMatchObject({
        text: 'saved',
        cacheStatus: expect.stringContaining('session-changed'),
      });
      expect(await ask()).toMatchObject({ text: '', hit: true });
    }
  });

  test('a write that changes nothing for one visitor is still made for another', async () => {
    const site = await siteOf((req) => (req.url === '/' ? (req.session.last = 'home') : req.session.last), {
      before,
      options,
    });
    const [one, two] = [site.visitor(), site.visitor()];
    await one('/?last=home', 'POST');
    await two('/?last=shop', 'POST');
    await one();
    await two();
    expect((await two('/last')).text).toBe('home');
  });

  test('a session that is attached after the cache is not shown to others, nor kept when it changes', async () => {
    const late = sessions();
    const site = await siteOf((req) => req.session.cart, {
      before: [express.Router().post('/', late, writes)],
      after: [late],
      options,
    });
    const ask = site.visitor();
    for (const cart of ['1', '2']) {
      await ask(`/?cart=${cart}`, 'POST');
      expect((await ask()).text).toBe(cart);
    }
  });
});

describe('req.session.id, which cannot be watched,', () => {
  test.each([
    ['finds data', (req, carts) => carts.get(req.session.id)],
    [
      'is printed beside a field',
      ({ session }, carts) => `${session.cart}${session.id}`.replace(/^/, carts.get(session.id)),
    ],
  ])('keeps visitors apart where it %s', async (_, show) => {
    const carts = new Map();
    const note = each((req) => carts.set(req.sessionID, whoOf(req)));
    const site = await siteOf((req) => show(req, carts), {
      before: [sessions(), writes, note],
      options: AUTO,
    });
    for (const who of ['ann', 'bob']) {
      const ask = site.visitor(as(who));
      await ask('/?cart=1', 'POST');
      expect((await ask()).text.slice(0, 3)).toBe(who);
    }
  });
});

test('a lookup runs no getter that would consume a flash message', async () => {
  const lazy = each((req, res) =>
    Object.defineProperty(res.locals, 'info', {
      get: () => req.flash('info'),
      enumerable: true,
      configurable: true,
    }),
  );
  const ask = (
    await siteOf((req, res) => res.locals.info, {
      before: [sessions(), flash(), writes, lazy],
      options: AUTO,
    })
  ).visitor();
  await ask();
  await ask('/?flash=saved', 'POST');
  expect((await ask()).text).toBe('saved');
});

test.each([
  ['authorize', AUTO],
  ['csrfToken', { shared: true }],
])('req.%s, made for each request, counts by identity with %j', async (name, options) => {
  const site = await siteOf((req) => req[name](), {
    before: [each((req, res, who = whoOf(req)) => (req[name] = () => who))],
    options,
  });
  expect(await site.texts(ann, bob)).toEqual(['ann', 'bob']);
});

describe('shared: true', () => {
  test('a page that looks for a cookie is stored for those who lack it', async () => {
    const site = await siteOf((req) => req.cookies.token ?? 'guest', {
      before: [cookieParser()],
      options: { shared: true },
    });
    const member = { cookie: 'token=1' };
    expect(await site.texts(guest, guest, member, member)).toEqual(['guest', 'hit guest', '1', '1']);
    expect(site.warnings).toEqual([expect.stringContaining('reads req.cookies.token outside')]);
  });

  test('a factor covers only what it tells apart', async () => {
    const site = await siteOf((req) => (req.user ? 'members' : 'guests'), {
      before: [logIn],
      options: { shared: true, varyBy: ['plan'] },
      cacheOptions: { factors: { plan: (req) => req.user?.plan ?? 'none' } },
    });
    expect(await site.texts(ann, guest, bob)).toEqual(['members', 'guests', 'hit members']);
  });

  test("a sub-application, which replaces the request's prototype, doesn't hide a guest's read", async () => {
    const inner = express().use((req, res) => res.send(req.user ? 'members' : 'guests'));
    const site = await siteOf(() => '', { before: [logIn], after: [inner], options: { shared: true } });
    expect(await site.texts(guest, ann, guest)).toEqual(['guests', 'members', 'hit guests']);
  });

  test('leakGuard: false leaves the other inputs on', async () => {
    const site = await siteOf((req) => (req.user.name, req.get('x-font')), {
      before: [logIn],
      options: { shared: true, leakGuard: false },
    });
    expect(
      await site.texts({ ...ann, 'x-font': 1 }, { ...bob, 'x-font': 1 }, { ...bob, 'x-font': 2 }),
    ).toEqual(['1', 'hit 1', '2']);
  });
});

describe('a req.auth that is a function', () => {
  const clerk = each(
    (req, res, userId = whoOf(req) ?? null) =>
      (req.auth = () => ({ userId, orgId: userId && 'org', has: () => userId })),
  );

  test('is no credential in itself, but its answer is', async () => {
    const site = await siteOf((req) => req.auth().userId, { before: [clerk] });
    expect(await site.texts(guest, guest, ann, ann)).toEqual(['null', 'hit null', 'ann', 'ann']);
  });

  test.each([
    [(auth) => auth.userId, ['ann', 'bob', 'hit ann']],
    [(auth) => auth.has(), ['ann', 'bob', 'hit ann']],
    [(auth) => auth.orgId, ['org', 'hit org', 'hit org']],
  ])('is an input by the fields of its answer, case %#', async (read, expected) => {
    const site = await siteOf((req) => read(req.auth()), { before: [clerk], options: AUTO });
    expect(await site.texts(ann, bob, ann)).toEqual(expected);
  });
});

describe('httpCache answers 304 only to the same visitor:', () => {
  test.each([
    ['by req.auth()', each((req) => (req.auth = () => ({ userId: whoOf(req) }))), as],
    ['by a cookie', each(() => {}), (who) => ({ cookie: `token=${who}` })],
    ['by a credential header', each(() => {}), (who) => ({ authorization: `Bearer ${who}` })],
  ])('%s', async (_, identify, headersOf) => {
    const site = await serve(
      express().use(identify, httpCache({ etagSeed: () => 1 }), (req, res) => res.send('page')),
    );
    const { etag } = (await site.get('/', headersOf('ann'))).headers;
    const statusFor = async (who) =>
      (await site.get('/', { ...headersOf(who), 'if-none-match': etag })).status;
    expect([await statusFor('ann'), await statusFor('bob')]).toEqual([304, 200]);
  });
});

test.each([{}, { shared: true }, AUTO])(
  'a TLS client certificate keeps visitors apart with %j',
  async (options) => {
    const cwd = folderOf({});
    const [own, ...clients] = ['server', 'ann', 'bob'].map((name) => {
      const subject = ['-subj', `/CN=${name}`, '-addext', 'subjectAltName=IP:127.0.0.1'];
      execFileSync(
        'openssl',
        ['req', '-x509', '-newkey', 'ed25519', '-nodes', '-keyout', 'key', '-out', 'cert', ...subject],
        { cwd, stdio: 'ignore' },
      );
      return { key: readFileSync(join(cwd, 'key')), cert: readFileSync(join(cwd, 'cert')) };
    });
    const app = express().use(pageCache({ cache: watchedCache().cache, ...options }), (req, res) =>
      res.send(req.socket.getPeerCertificate().subject.CN),
    );
    const server = https
      .createServer({ ...own, requestCert: true, ca: clients.map(({ cert }) => cert) }, app)
      .listen(0, '127.0.0.1');
    await once(server, 'listening');
    const names = [];
    for (const client of clients) {
      const [response] = await once(
        https.get({ host: '127.0.0.1', port: server.address().port, ca: own.cert, agent: false, ...client }),
        'response',
      );
      names.push(String(await response.toArray()));
    }
    server.close();
    expect(names).toEqual(['ann', 'bob']);
  },
);
