const { writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { createCache } = require('@x/cache-core');
const { dynamic, fragment, fragmentCache } = require('@x/fragment');
const { ejsEngine } = require('@x/fragment/ejs');
const { pageCache } = require('@x/page-cache');
const cookieParser = require('cookie-parser');
const cookieSession = require('cookie-session');
const ejs = require('ejs');
const express = require('express');
const expressSession = require('express-session');
const { Passport } = require('passport');
const request = require('supertest');
const { scratchDirectory } = require('../support/server-process');

const USERS = {
  alice: { id: 'alice', name: 'Alice', role: 'editor' },
  bob: { id: 'bob', name: 'Bob', role: 'editor' },
};

const SESSIONS = {
  'express-session': (options) =>
    expressSession({ secret: 'test', resave: true, saveUninitialized: false, ...options }),
  'cookie-session': () => cookieSession({ secret: 'test' }),
};

function passportSession() {
  const passport = new Passport();
  passport.serializeUser((user, done) => done(null, user.id));
  passport.deserializeUser((id, done) => setImmediate(done, null, USERS[id]));
  return passport.session();
}

const views = scratchDirectory();
afterAll(views.remove);
const caches = [];
afterEach(() => Promise.all(caches.splice(0).map((cache) => cache.close())));

/** An app whose `/view/:id` shows `body(req, res)` from a shared page or from a fragment. */
function siteOf(level, body, { options = {}, session = SESSIONS['express-session'](), before, after } = {}) {
  const cache = createCache({ factors: { role: (req) => req.user?.role ?? 'guest' } });
  caches.push(cache);
  const warnings = [];
  cache.on('warning', ({ message }) => warnings.push(message));
  const render = jest.fn(body);
  const app = express().engine('ejs', ejsEngine(ejs)).set('views', views.path);
  app.get('/login/:id', session, (req, res) => {
    Object.assign(req.session, { passport: { user: req.params.id }, nick: req.params.id });
    res.cookie('theme', req.params.id).cookie('lang', 'de').end();
  });
  app.use(...(before ?? [cookieParser('test'), session, passportSession()]), (req, res, next) => next());
  app.use(fragmentCache({ cache, dynamic: { who: (req) => req.user?.name ?? req.session.nick ?? 'Guest' } }));
  const stack = level === 'page' ? [pageCache({ cache, shared: true, ...options }), ...(after ?? [])] : [];
  app.get('/view/:id', ...stack, async (req, res) => {
    const make = async () => String(await render(req, res));
    res.send(await (level === 'page' ? make() : fragment('nav', options, make)));
  });

  /** Logs in, unless the name is `guest`, and answers the page's text. */
  async function visit(name) {
    const login = name === 'guest' ? undefined : await request(app).get(`/login/${name}`);
    const cookies = login?.headers['set-cookie'].map((line) => line.split(';')[0]) ?? [];
    const headers = { Host: 'example.test', ...(login && { Cookie: cookies.join('; ') }) };
    return (await request(app).get('/view/1').set(headers).expect(200)).text;
  }
  async function visitAll(...names) {
    const texts = [];
    for (const name of names) texts.push(await visit(name));
    return texts;
  }
  return { visitAll, render, warnings };
}

const renderView = (res, source, locals) => {
  const file = join(views.path, `${Buffer.from(source).toString('base64url').slice(-100)}.ejs`);
  writeFileSync(file, source);
  return new Promise((resolve, reject) =>
    res.render(file, locals, (error, html) => (error ? reject(error) : resolve(html))),
  );
};

const exposeVisitor = (req, res, next) => {
  Object.assign(res.locals, { user: req.user, session: req.session, cookies: req.cookies });
  next();
};

describe.each(['page', 'fragment'])('the leak guard of a %s', (level) => {
  describe.each(Object.keys(SESSIONS))('with %s', (library) => {
    const site = (body, options) => siteOf(level, body, { session: SESSIONS[library](), ...options });

    test.each([
      ['guest', 'alice', 'bob'],
      ['alice', 'guest', 'bob'],
    ])('reading req.user is never stored for a user, when %s asks first', async (...names) => {
      const { visitAll, warnings } = site((req) => req.user?.id ?? 'guest');
      expect(await visitAll(...names)).toEqual(names);
      expect(warnings).toEqual([
        expect.stringMatching(/on \/view\/:id .* reads req\.user.*leak-guard\.test\.js:\d+.*hole.*varyBy/),
      ]);
    });

    test.each([
      ['req.session.nick', (req) => req.session.nick ?? 'guest'],
      ['req.cookies.theme', (req) => req.cookies.theme ?? 'guest'],
      ['req.headers.cookie', (req) => /theme=(\w+)/.exec(req.get('Cookie'))?.[1] ?? 'guest'],
      ['req.user', (req) => (req.isAuthenticated() ? 'alice' : 'guest')],
    ])('nor is reading %s', async (path, body) => {
      const { visitAll, warnings } = site(body);
      expect(await visitAll('guest', 'alice', 'guest')).toEqual(['guest', 'alice', 'guest']);
      expect(warnings).toEqual([expect.stringContaining(`reads ${path} `)]);
    });

    test('a hole may read anything, and one copy serves everyone', async () => {
      const { visitAll, render, warnings } = site(() => `Hi ${dynamic('who')}`);
      expect(await visitAll('alice', 'guest', 'bob')).toEqual(['Hi Alice', 'Hi Guest', 'Hi Bob']);
      expect(render).toHaveBeenCalledTimes(1);
      expect(warnings).toEqual([]);
    });

    test.each([
      ['user.name', 'req.user.name', ['Alice', 'Bob']],
      ['session.nick', 'req.session.nick', ['alice', 'bob']],
      ['cookies.theme', 'req.cookies.theme', ['alice', 'bob']],
    ])('a template that shows %s from res.locals is caught', async (expression, path, texts) => {
      const before = [cookieParser(), SESSIONS[library](), passportSession(), exposeVisitor];
      const { visitAll, warnings } = site((req, res) => renderView(res, `<%= ${expression} %>`), {
        session: before[1],
        before,
      });
      expect(await visitAll('alice', 'bob')).toEqual(texts);
      expect(warnings).toEqual([expect.stringContaining(`reads ${path} `)]);
    });

    test('an engine that only copies those locals is not', async () => {
      const before = [cookieParser(), SESSIONS[library](), passportSession(), exposeVisitor];
      const { visitAll, render } = site((req, res) => renderView(res, 'plain'), {
        session: before[1],
        before,
      });
      expect(await visitAll('alice', 'bob')).toEqual(['plain', 'plain']);
      expect(render).toHaveBeenCalledTimes(1);
    });
  });

  test('a signed cookie counts', async () => {
    const sign = (req, res, next) => (
      req.cookies.theme && (req.signedCookies.plan = req.cookies.theme),
      next()
    );
    const { visitAll, warnings } = siteOf(level, (req) => req.signedCookies.plan ?? 'none', {
      before: [cookieParser('test'), sign],
    });
    expect(await visitAll('guest', 'alice', 'bob')).toEqual(['none', 'alice', 'bob']);
    expect(warnings).toEqual([expect.stringContaining('reads req.signedCookies.plan ')]);
  });

  describe.each([
    ['a factor', { varyBy: ['role'] }],
    ['variations', { variations: (req) => req.user?.role }],
    ['async variations', { variations: async (req) => (await null, [req.user?.role]) }],
  ])('with %s on the role', (_, options) => {
    test('the role is exempt', async () => {
      const { visitAll, render, warnings } = siteOf(level, (req) => req.user?.role ?? 'none', { options });
      expect(await visitAll('guest', 'alice', 'bob', 'guest')).toEqual(['none', 'editor', 'editor', 'none']);
      expect(render).toHaveBeenCalledTimes(2);
      expect(warnings).toEqual([]);
    });

    test('the name is not', async () => {
      const { visitAll, warnings } = siteOf(level, (req) => `${req.user.role} ${req.user.name}`, { options });
      expect(await visitAll('alice', 'bob')).toEqual(['editor Alice', 'editor Bob']);
      expect(warnings).toEqual([expect.stringContaining('reads req.user.name ')]);
    });
  });

  test('one cookie is exempt, and another is not', async () => {
    const options = { variations: (req) => req.cookies.lang };
    const language = siteOf(level, (req) => req.cookies.lang, { options });
    await language.visitAll('alice', 'bob');
    expect(language.render).toHaveBeenCalledTimes(1);
    const theme = siteOf(level, (req) => req.cookies.theme, { options });
    expect(await theme.visitAll('alice', 'bob')).toEqual(['alice', 'bob']);
  });

  test('a copy per session may read anything', async () => {
    const options = { varyBySession: (req) => req.user?.id };
    const { visitAll, render } = siteOf(level, (req) => req.user.name + req.cookies.lang, { options });
    expect(await visitAll('alice', 'bob', 'alice')).toEqual(['Alicede', 'Bobde', 'Alicede']);
    expect(render).toHaveBeenCalledTimes(2);
  });

  test('what an inner fragment reads for its own key does not count against it', async () => {
    const inner = (req) => fragment('inner', { varyBy: ['role'] }, () => req.user?.role ?? 'none');
    const { visitAll, render, warnings } = siteOf(level, inner);
    expect(await visitAll('alice', 'guest', 'bob')).toEqual(['editor', 'none', 'editor']);
    expect(render).toHaveBeenCalledTimes(2);
    expect(warnings).toEqual([]);
  });

  test('a leak in an inner fragment keeps it from being stored too, with one warning', async () => {
    const { visitAll, warnings } = siteOf(level, (req) => fragment('inner', () => req.user.name));
    expect(await visitAll('alice', 'bob')).toEqual(['Alice', 'Bob']);
    expect(warnings).toEqual([expect.stringContaining('fragment "inner"')]);
  });

  test('req.user stays the very object that the app gave', async () => {
    const { visitAll } = siteOf(level, (req) => req.user === USERS.alice);
    expect(await visitAll('alice', 'bob')).toEqual(['true', 'false']);
  });

  test('leakGuard: false takes the app at its word', async () => {
    const body = (req) => (req.user, 'same');
    const { visitAll, render } = siteOf(level, body, { options: { leakGuard: false } });
    await visitAll('alice', 'bob');
    expect(render).toHaveBeenCalledTimes(1);
  });
});

describe.each(Object.keys(SESSIONS))('%s and cookie-parser, mounted after a shared page cache', (library) => {
  function site(body, ...more) {
    const session = SESSIONS[library]();
    return siteOf('page', body, { session, before: [], after: [cookieParser('test'), session, ...more] });
  }

  test.each(['guest', 'alice'])('their own work for %s is not held against the page', async (name) => {
    const { visitAll, render, warnings } = site(() => 'plain');
    expect(await visitAll(name, 'bob')).toEqual(['plain', 'plain']);
    expect(warnings).toEqual([]);
    expect(render).toHaveBeenCalledTimes(1);
  });

  test.each([
    ['req.session', (req) => req.session.nick ?? 'guest'],
    ['req.cookies.theme', (req) => req.cookies.theme ?? 'guest'],
  ])("the handler's read of %s is", async (path, body) => {
    const { visitAll, warnings } = site(body);
    expect(await visitAll('guest', 'alice', 'bob')).toEqual(['guest', 'alice', 'bob']);
    expect(warnings).toEqual([expect.stringContaining(`reads ${path}`)]);
  });

  test('Passport still logs users in, and their pages are not stored', async () => {
    const { visitAll } = site((req) => req.user?.id ?? 'guest', passportSession());
    expect(await visitAll('guest', 'alice', 'bob', 'guest')).toEqual(['guest', 'alice', 'bob', 'guest']);
  });
});

test('a session that is saved as a streamed page goes out does not count', async () => {
  const session = SESSIONS['express-session']({ rolling: true, cookie: { maxAge: 60_000 } });
  const cache = createCache();
  caches.push(cache);
  const handler = jest.fn((req, res) => {
    res.write('one ');
    setImmediate(() => res.end('two'));
  });
  const app = express().use(session);
  app.get('/login', (req, res) => res.send((req.session.nick = 'alice')));
  app.get('/', pageCache({ cache, shared: true }), handler);
  const agent = request.agent(app).set('Host', 'example.test');
  await agent.get('/login');
  for (let visit = 0; visit < 2; visit++) await agent.get('/').expect('one two').expect('Set-Cookie', /sid/);
  expect(handler).toHaveBeenCalledTimes(1);
});

test('a fragment in a template is caught reading a user that the handler passed in', async () => {
  const cache = createCache();
  caches.push(cache);
  const warned = jest.fn();
  cache.on('warning', warned);
  const app = express().engine('ejs', ejsEngine(ejs)).use(fragmentCache({ cache }));
  app.get('/:id', async (req, res) => {
    req.user = USERS[req.params.id];
    const source = "<% fragment('nav', () => { %><%= page.me.name %><% }) %>";
    res.send(await renderView(res, source, { page: { me: req.user } }));
  });
  await request(app).get('/alice').expect('Alice');
  await request(app).get('/bob').expect('Bob');
  expect(warned).toHaveBeenCalledTimes(1);
});
