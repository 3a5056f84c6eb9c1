const session = require('express-session');
const { pageCache } = require('@x/page-cache');
const { serve } = require('../../../test/support/site');
const { html, middleware, onEachHost, testCache } = require('./support');

const sessions = (options) =>
  session({ secret: 'test', resave: false, saveUninitialized: false, ...options });
const cookieOf = (response) => ({ cookie: response.headers['set-cookie'][0].split(';')[0] });
const byRun = (req, res, { run }) => html(res, `run ${run}`);
const refused = (detail) => ({ cacheStatus: `x-cache; fwd=miss; detail=${detail}` });

onEachHost((start, { build }) => {
  test.each([
    [{ authorization: 'Bearer a' }, 'authorization'],
    [{ 'x-api-key': 'a' }, 'authorization'],
    [{ 'x-forwarded-user': 'a' }, 'authorization'],
    [{ 'x-tenant-key': 'a' }, 'authorization'],
    [{ cookie: '_ga=1; sid=a' }, 'cookie'],
    [{ cookie: 'nameless' }, 'cookie'],
    [{ 'x-who': 'a' }, 'user'],
  ])('a request with %j neither reads nor writes the cache', async (headers, detail) => {
    const before = [middleware((req) => (req.user = req.headers['x-who']))];
    const site = await start(byRun, { before, credentialHeaders: ['X-Tenant-Key'] });
    const bypassed = { cacheStatus: `x-cache; fwd=bypass; detail=${detail}` };
    expect(await site.get('/', headers)).toMatchObject({ ...bypassed, text: 'run 1' });
    expect((await site.get('/')).text).toBe('run 2');
    expect(await site.get('/', headers)).toMatchObject({ ...bypassed, text: 'run 3' });
  });

  test('analytics cookies, and those in ignoreCookies, are not credentials', async () => {
    const site = await start(byRun, { ignoreCookies: ['consent*'] });
    await site.get('/');
    expect((await site.get('/', { cookie: '_ga=1; _ga_X1=2; AWSALB=3; consent_v2=yes;' })).hit).toBe(true);
  });

  test.each(['before', 'after'])('a session that starts %s the cache reaches nobody else', async (place) => {
    const site = await start((req, res, { run }) => html(res, `visitor ${(req.session.number = run)}`), {
      [place]: [sessions()],
    });
    const [first, second] = [await site.get('/'), await site.get('/')];
    expect(first).toMatchObject(refused('set-cookie'));
    expect(second.text).toBe('visitor 2');
    expect(cookieOf(second)).not.toEqual(cookieOf(first));
  });

  test("a shared page is stored beside an earlier session's cookie, and each visitor keeps their own", async () => {
    const site = await start(byRun, { before: [sessions({ saveUninitialized: true })], shared: true });
    const [first, second] = [await site.get('/'), await site.get('/')];
    expect(second).toMatchObject({ hit: true, text: 'run 1' });
    expect(second.headers['set-cookie']).toHaveLength(1);
    expect(cookieOf(second)).not.toEqual(cookieOf(first));
    expect((await site.get('/', cookieOf(first))).hit).toBe(true);
  });

  test("the handler's cookies are replayed only if cacheCookies lists them all", async () => {
    const site = await start(
      (req, res) => html(res, 'page', { 'Set-Cookie': req.url === '/' ? ['seen=1'] : ['seen=1', 'sid=a'] }),
      {
        cacheCookies: ['seen'],
        shared: true,
      },
    );
    await site.get('/');
    expect(await site.get('/')).toMatchObject({ hit: true, headers: { 'set-cookie': ['seen=1'] } });
    expect(await site.get('/login')).toMatchObject(refused('set-cookie'));
  });

  test.each([
    ['PRIVATE', 'private'],
    ['max-age=5, private="x-name"', 'private'],
    [['public', 'private'], 'private'],
    ['No-Store', 'no-store'],
    ['no-cache', 'no-cache'],
    ['x-private-ish, note="no-store, private"', undefined],
  ])('Cache-Control: %j is refused as %s', async (value, detail) => {
    const site = await start((req, res) => html(res, 'page', { 'Cache-Control': value }));
    expect(await site.get('/')).toMatchObject(
      detail ? refused(detail) : { cacheStatus: 'x-cache; fwd=miss; stored' },
    );
    expect((await site.get('/')).hit).toBe(!detail);
  });

  test('a header that earlier middleware adds on the way out counts', async () => {
    const late = middleware((req, res) => {
      const { writeHead } = res;
      res.writeHead = (...args) => writeHead.apply(res.setHeader('Cache-Control', 'no-store'), args);
    });
    const site = await start(byRun, { before: [late] });
    expect(await site.get('/')).toMatchObject(refused('no-store'));
  });

  test.each([false, true])(
    'a user who is found after the lookup keeps the page out (shared: %s)',
    async (shared) => {
      const site = await start(byRun, { shared, after: [middleware((req) => (req.auth = { sub: 'a' }))] });
      expect(await site.get('/')).toMatchObject(refused('late-user'));
    },
  );

  describe('varyBySession', () => {
    test('keeps a private copy for each session and user', async () => {
      const before = [
        sessions({ saveUninitialized: true }),
        middleware((req) => (req.user = req.headers['x-who'] && { id: req.headers['x-who'] })),
      ];
      const site = await start(
        (req, res, { run }) => html(res, `run ${run}`, { 'Cache-Control': 'public, max-age=5, s-maxage=9' }),
        { before, varyBySession: true },
      );
      const [one, other] = [await site.get('/'), await site.get('/')];
      for (const first of [one, other]) {
        const again = await site.get('/', cookieOf(first));
        expect(again).toMatchObject({ hit: true, text: first.text });
        for (const { headers } of [first, again]) expect(headers['cache-control']).toBe('private, max-age=5');
      }
      expect((await site.get('/', { ...cookieOf(one), 'x-who': 'ann' })).text).toBe('run 3');
    });

    test('stores nothing for a guest whose session is never saved', async () => {
      const site = await start(byRun, { before: [sessions()], varyBySession: true });
      expect(await site.get('/')).toMatchObject(refused('new-session'));
    });

    test.each([{ authorization: 'Bearer a' }, { cookie: 'connect.sid=expired' }])(
      'is bypassed by %j, though express-session makes up an id for it',
      async (credentials) => {
        const site = await start(byRun, { before: [sessions()], varyBySession: true });
        expect((await site.get('/', credentials)).cacheStatus).toBe('x-cache; fwd=bypass; detail=no-session');
      },
    );

    test('takes any identity from a function, and bypasses credentials that have none', async () => {
      const site = await start(byRun, { varyBySession: async (req) => req.headers.authorization });
      const texts = [];
      for (const token of ['a', 'b', undefined, 'a', 'b', undefined])
        texts.push((await site.get('/', token ? { authorization: token } : {})).text);
      expect(texts).toEqual(['run 1', 'run 2', 'run 3', 'run 1', 'run 2', 'run 3']);
      expect((await site.get('/', { cookie: 'sid=c' })).cacheStatus).toBe(
        'x-cache; fwd=bypass; detail=no-session',
      );
    });
  });

  test('an outer cache never serves what an inner one stored behind an access check', async () => {
    const { cache } = testCache();
    const check = (req, res, next) => (req.headers['x-pass'] ? next() : res.writeHead(403).end());
    const site = await serve(
      build([pageCache({ cache }), check, pageCache({ cache }), (req, res) => res.end('secret')]),
    );
    await site.get('/', { 'x-pass': '1' });
    expect((await site.get('/', { 'x-pass': '1' })).hit).toBe(true);
    expect((await site.get('/')).status).toBe(403);
  });

  test('an inner cache that is switched off keeps the outer one from storing, and one for other paths does not', async () => {
    const { cache, warnings } = testCache();
    const inner = pageCache({ cache, only: '/live', enabled: false });
    const handler = (req, res) => res.end(req.url === '/live' ? `for ${req.user}` : 'page');
    const site = await serve(build([pageCache({ cache, shared: true }), inner, handler]));
    for (const path of ['/live', '/other']) await site.get(path);
    expect((await site.get('/live')).cacheStatus).toBe('x-cache; fwd=bypass; detail=disabled');
    expect((await site.get('/other')).hit).toBe(true);
    expect(warnings).toEqual([]);
  });

  test('a page that says it is private may read the user without a warning', async () => {
    const site = await start((req, res) => html(res, `for ${req.user}`, { 'Cache-Control': 'private' }), {
      shared: true,
    });
    expect(await site.get('/')).toMatchObject(refused('private'));
    expect(site.warnings).toEqual([]);
  });

  describe('a CSP nonce', () => {
    let count = 0;
    const policy = middleware((req, res) => {
      res.nonce = `r4nd0mT3xt${++count}/x==`;
      res.setHeader('Content-Security-Policy', `script-src 'nonce-${res.nonce}'`);
    });
    const nonceOf = ({ headers }) => /nonce-(.*)'/.exec(headers['content-security-policy'])[1];

    test('in the body, even escaped or streamed, keeps the page out, and no 304 pairs it with an old body', async () => {
      const site = await start(
        (req, res) => {
          res.setHeader('ETag', '"fixed"').write('<script nonce=');
          res.end(encodeURIComponent(res.nonce));
        },
        { before: [policy] },
      );
      for (const headers of [{ 'if-none-match': '"fixed"' }, {}, {}]) {
        const response = await site.get('/', headers);
        expect(response.text).toBe(`<script nonce=${encodeURIComponent(nonceOf(response))}`);
      }
    });

    test('that is set after the cache is not replayed', async () => {
      const site = await start(byRun, { after: [policy] });
      expect(await site.get('/')).toMatchObject(refused('nonce'));
    });

    test('in a hole matches the header on every hit', async () => {
      const holes = { nonce: (req, res) => res.nonce };
      const site = await start((req, res, { hole }) => html(res, hole('nonce')), { before: [policy], holes });
      const { headers } = await site.get('/');
      const response = await site.get('/', { 'if-none-match': headers.etag });
      expect(response).toMatchObject({ hit: true, status: 200, text: nonceOf(response) });
    });
  });
});
