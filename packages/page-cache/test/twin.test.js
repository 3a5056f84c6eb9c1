const { crc32 } = require('node:zlib');
const compression = require('compression');
const fc = require('fast-check');
const { raw } = require('@x/cache-core/internal/web');
const { remoteStore } = require('../../../test/support/stores');
const { html, middleware, onEachFramework, PAGE } = require('./support');

const logIn = middleware(
  (req) => (req.user = /user=(\w+)/.exec(req.headers.cookie)?.[1] ?? req.headers.authorization),
);
const holes = { who: async (req, res, greeting) => raw(`${greeting} ${req.user ?? 'guest'}`) };

/** Routes that depend on the visitor in every way that an app can, over data that changes. */
function routesOver(data) {
  const routes = {
    '/plain': (req, res) => html(res, PAGE + data.version, { ETag: `"${data.version}"` }),
    '/language': (req, res) => html(res, PAGE + req.headers['accept-language'], { Vary: 'Accept-Language' }),
    '/hole': (req, res, hole) => html(res, hole('who', 'Hello') + PAGE + data.version + hole('who', 'Bye')),
    '/stream': (req, res, hole) => {
      res.setHeader('Content-Type', 'text/html').write(PAGE);
      res.end(hole('who', 'Hi'));
    },
    '/private': (req, res) => html(res, `for ${req.user}`, { 'Cache-Control': 'private' }),
    '/careless': (req, res) => html(res, `for ${req.user}`),
    '/missing': (req, res) => res.writeHead(404).end(`no ${req.url}`),
  };
  const handler = (req, res, { hole }) => void routes[req.url.split('?')[0]](req, res, hole);
  return { handler, paths: Object.keys(routes) };
}

const optional = (...values) => fc.constantFrom(undefined, ...values);
const defined = (headers) =>
  Object.fromEntries(Object.entries(headers).filter(([, value]) => value !== undefined));

onEachFramework((start, { name }) => {
  const seed = crc32(name);

  test('a cached app and its uncached twin give the same bodies', async () => {
    const data = { version: 0 };
    const { handler, paths } = routesOver(data);
    const twin = await start(handler, { holes, before: [logIn], enabled: false });
    const request = fc.record({
      url: fc
        .tuple(
          fc.constantFrom(...paths, '/plain', '/plain', '/plain', '/hole'),
          fc.constantFrom('', '', '', '?a=1'),
        )
        .map((parts) => parts.join('')),
      method: fc.constantFrom('GET', 'GET', 'GET', 'GET', 'HEAD', 'POST'),
      visitor: fc.constantFrom(
        {},
        {},
        { cookie: '_ga=1' },
        { cookie: 'user=ann' },
        { cookie: 'user=bob' },
        { authorization: 'cy' },
      ),
      coding: optional('gzip', 'br', 'deflate', 'gzip, br'),
      language: optional('de'),
      conditional: fc.constantFrom(true, true, false),
    });
    const setUp = fc.record({
      shared: fc.boolean(),
      compress: fc.boolean(),
      place: optional('before', 'after'),
      remote: fc.boolean(),
    });
    const round = fc.record({
      write: fc.constantFrom(...Array(7).fill(false), true),
      requests: fc.array(request, { minLength: 1, maxLength: 4 }),
    });
    let [hits, notModified] = [0, 0];

    async function compare({ place, remote, ...options }, rounds) {
      const site = await start(handler, {
        ...options,
        holes,
        tags: 'data',
        using: remote ? { store: remoteStore(), timeout: '10s' } : {},
        before: place === 'before' ? [compression(), logIn] : [logIn],
        after: place === 'after' ? [compression()] : [],
      });
      // One browser for all visitors: a 304 must stand for the right body, whoever had it before.
      const browser = new Map();
      async function check({ url, method, visitor, coding, language, conditional }) {
        const headers = defined({ ...visitor, 'accept-encoding': coding, 'accept-language': language });
        const copy = conditional && method === 'GET' ? browser.get(url) : undefined;
        const [got, expected] = await Promise.all([
          site.get(url, defined({ ...headers, 'if-none-match': copy?.headers.etag }), { method }),
          twin.get(url, headers, { method }),
        ]);
        const { status, text } = got.status === 304 ? copy : got;
        expect({ status, text }).toEqual({ status: expected.status, text: expected.text });
        if (method === 'GET' && got.status === 200) browser.set(url, got);
        hits += got.hit;
        notModified += got.status === 304;
      }
      for (const { write, requests } of rounds) {
        data.version += Number(write);
        if (write) await site.cache.invalidate('data');
        await Promise.all(requests.map(check));
      }
      expect(site.errors).toEqual([]);
    }

    await fc.assert(fc.asyncProperty(setUp, fc.array(round, { minLength: 25, maxLength: 30 }), compare), {
      seed,
      numRuns: 5,
      endOnFailure: true,
    });
    expect(hits).toBeGreaterThan(10);
    expect(notModified).toBeGreaterThan(2);
  });

  test('no odd URL or header fails because the cache is there', async () => {
    const handler = (req, res) =>
      html(res, PAGE + req.url.split('?')[0], { Vary: 'X-Odd, __proto__, constructor', ETag: '"v1"' });
    const twin = await start(handler, { enabled: false });
    const site = await start(handler, { except: ['/*/x/*/y', /^\/z/], ignoreParams: ['utm_*'] });
    const odd = [
      '%',
      '%FF',
      '%00',
      '/',
      '//',
      '..',
      '\\',
      '?',
      '#',
      '&',
      '=',
      '[',
      '{',
      '|',
      '*',
      '"',
      ';',
      ',',
      'é',
      ':',
      '@',
      '__proto__',
      'q=',
      'W/',
    ];
    const text = fc
      .array(fc.constantFrom(...odd, 'x'.repeat(900)), { maxLength: 6 })
      .map((parts) => parts.join(''));
    const names = [
      'host',
      'cookie',
      'accept-encoding',
      'if-none-match',
      'if-modified-since',
      'x-forwarded-host',
      'x-forwarded-proto',
      'forwarded',
      'x-odd',
      'constructor',
    ];
    const headers = fc.dictionary(fc.constantFrom(...names), text, { maxKeys: 2 });
    const check = async (opening, rest, given) => {
      const expected = await twin.get(opening + rest, given);
      for (let time = 0; time < 2; time++) {
        const { status, text } = await site.get(opening + rest, given);
        if (given['if-none-match'] !== '*')
          expect({ status, text }).toEqual({ status: expected.status, text: expected.text });
      }
    };
    await fc.assert(
      fc.asyncProperty(fc.constantFrom('/', '/', '/?', 'http://site.test/'), text, headers, check),
      { seed, numRuns: 60 },
    );
    expect(site.errors).toEqual([]);
  });
});
