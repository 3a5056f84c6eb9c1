const { once } = require('node:events');
const zlib = require('node:zlib');
const compression = require('compression');
const { createCache } = require('@x/cache-core');
const { dynamic, fragment, fragmentCache, raw } = require('@x/fragment');
const { httpCache } = require('@x/http-cache');
const { pageCache } = require('@x/page-cache');
const { fakeClock } = require('../support/clock');
const { FRAMEWORKS, HOSTS } = require('../support/frameworks');
const { serve } = require('../support/site');
const { gate, until } = require('../support/waiting');

const TOP = `<!doctype html><title>Shop</title><h1>top</h1>${'<p>crème brûlée</p>'.repeat(100)}`;
const END = '<footer>end</footer>';
const [[, EXPRESS]] = FRAMEWORKS;
const never = () => new Promise(() => {});
const header = (name, value) => (req, res, next) => (res.setHeader(name, value), next());

const caches = [];
afterEach(() => Promise.all(caches.splice(0).map((cache) => cache.close())));

/** A site whose handler writes each chunk that `page` gives, and ends with the last. */
async function start(
  holes,
  page,
  { build = EXPRESS, before = [], after = [], nonce, type = 'text/html', ...options } = {},
) {
  const site = { cache: createCache(), errors: [], warnings: [], failures: [], runs: 0 };
  const { cache } = site;
  caches.push(
    cache
      .on('error', (error) => site.errors.push(error))
      .on('warning', ({ code }) => site.warnings.push(code)),
  );
  const handler = async (req, res) => {
    site.runs++;
    res.setHeader('Content-Type', type);
    const chunks = [await page(req, res)].flat();
    const text = (chunk) => (typeof chunk === 'function' ? chunk() : chunk);
    for (const chunk of chunks.slice(0, -1)) res.write(text(chunk));
    res.flush?.();
    res.end(text(chunks.at(-1)));
  };
  const onError = (error, req, res, next) => {
    site.failures.push(error);
    return res.headersSent ? next() : res.writeHead(500).end(`Sorry: ${error.name}`);
  };
  const steps = [
    ...before,
    fragmentCache({ cache, dynamic: holes, nonce }),
    pageCache({ cache, shared: true, ...options }),
    ...after,
  ];
  return Object.assign(site, await serve(build([...steps, handler, onError])));
}

/** A response as it arrives: `text` grows, and `ended` settles with it. */
async function watch(site, headers) {
  const [response] = await once(site.open('/', headers), 'response');
  const decoder = { gzip: zlib.createGunzip, br: zlib.createBrotliDecompress }[
    response.headers['content-encoding']
  ];
  const body = decoder ? response.pipe(decoder()) : response;
  const seen = {
    headers: response.headers,
    hit: response.headers['cache-status'].includes('; hit'),
    text: '',
  };
  body.setEncoding('utf8').on('data', (text) => (seen.text += text));
  seen.ended = Promise.race([
    once(body, 'end'),
    once(response, 'error').then(([error]) => Promise.reject(error)),
  ]);
  seen.ended.catch(() => {});
  seen.shows = (text) => until(() => seen.text.includes(text), { attempts: 800 });
  return seen;
}

describe('a hole with a fallback', () => {
  const page = () => `${TOP}[${dynamic('cart')}|${dynamic('cart')}]`;

  test.each([
    ['throws', () => JSON.parse('{'), 'Error', /^The hole "cart" failed: .*JSON/],
    ['rejects', () => Promise.reject(new Error('down')), 'Error', /^The hole "cart" failed: down/],
    ['hangs', never, 'TimeoutError', /"cart" gave no result within 20 ms/],
  ])('that %s gives it, escaped, with one error and no validator', async (_, fill, name, message) => {
    const site = await start({ cart: { fill, timeout: '20ms', fallback: '<none>' } }, page);
    for (const hit of [false, true]) {
      const response = await site.get('/');
      expect(response).toMatchObject({ status: 200, hit, text: `${TOP}[&lt;none&gt;|&lt;none&gt;]` });
      expect(response.headers.etag).toBeUndefined();
      expect(site.errors.splice(0)).toEqual([
        expect.objectContaining({ name, message: expect.stringMatching(message) }),
      ]);
    }
  });

  test.each([
    ['httpCache() before', { before: [httpCache({ etagSeed: () => 'v1' })] }, 'private, no-cache'],
    ['httpCache() after', { after: [httpCache({ etagSeed: () => 'v1' })] }, 'private, no-cache'],
    ['max-age', { after: [header('Cache-Control', 'public, max-age=600')] }, 'private, no-cache'],
    ['Expires', { after: [header('Expires', 'Fri, 01 Jan 2100 00:00:00 GMT')] }, 'private, no-cache'],
    ['no lifetime', {}, 'private'],
  ])('is not reused by the browser, with %s', async (_, placing, expected) => {
    const fill = (req) => (req.headers.down ? JSON.parse('{') : '');
    const site = await start({ cart: { fill, fallback: '' } }, page, placing);
    for (const hit of [false, true])
      expect(await site.get('/', { down: '1' })).toMatchObject({
        hit,
        headers: { 'cache-control': expected },
      });
    expect((await site.get('/')).headers['cache-control']).not.toContain('no-cache');
  });

  test('is neither answered with a 304, nor stored', async () => {
    let isUp = true;
    const fill = () => (isUp ? '' : never());
    const site = await start({ cart: { fill, timeout: 20, fallback: '' } }, page, {
      before: [httpCache({ etagSeed: () => 'v1' })],
    });
    const { etag } = (await site.get('/')).headers;
    isUp = false;
    expect(await site.get('/', { 'if-none-match': etag })).toMatchObject({ status: 200, hit: true });
    await site.cache.flush();
    expect(await site.get('/', { 'if-none-match': etag })).toMatchObject({ status: 200, hit: false });
    isUp = true;
    expect(await site.get('/', { 'if-none-match': etag })).toMatchObject({ status: 304, hit: true });
  });

  test.each([
    ['setHeader', (res) => res.setHeader('X-Cart', 'Ann'), 'Ann'],
    ['appendHeader', (res) => res.appendHeader('X-Cart', 'Ann'), 'none, Ann'],
  ])('that calls %s after its time-out changes no stored header', async (_, change, own) => {
    const [late, changed] = [gate(), gate()];
    const fill = (req, res) => (req.headers.late ? late.promise.then(() => changed.open(change(res))) : '');
    // As a minifier does, it takes its time over the body, and the headers wait.
    const rewrite = (req, res, next) => {
      const { end } = res;
      res.end = (...args) => {
        late.open();
        void changed.promise.then(() => end.apply(res.setHeader('X-Rewritten', 'yes'), args));
      };
      next();
    };
    const site = await start({ cart: { fill, timeout: 20, fallback: '' } }, page, {
      after: [header('X-Cart', 'none'), rewrite],
    });
    expect((await site.get('/', { late: '1' })).headers['x-cart']).toBe(own);
    expect(await site.get('/')).toMatchObject({
      hit: true,
      headers: { 'x-cart': 'none', 'x-rewritten': 'yes' },
    });
  });

  test('covers the holes inside it, and their time', async () => {
    const outer = {
      fill: (req, res, inner) => raw(`<b>${dynamic(inner)}</b>`),
      timeout: 20,
      fallback: raw('<i>-</i>'),
    };
    const site = await start(
      { outer, slow: never, broken: () => JSON.parse('{') },
      () => dynamic('outer', 'slow') + dynamic('outer', 'broken'),
    );
    expect((await site.get('/')).text).toBe('<i>-</i><i>-</i>');
  });
});

test('a hole that a slow fragment places after the response has ended gives no warning', async () => {
  const clock = fakeClock();
  const late = gate();
  let render = () => 'old';
  const page = () => fragment('box', { duration: 1, staleIfError: 60, softTimeout: 5 }, render);
  const site = await start({ who: () => 'Ann' }, page, {
    enabled: false,
    after: [header('Cache-Control', 'max-age=5')],
  });
  try {
    await site.get('/');
    clock.advance(2);
    render = () => late.promise.then(() => dynamic('who'));
    expect((await site.get('/')).text).toBe('old');
    late.open();
    await until(() => site.cache.stats().sets === 2);
    expect([(await site.get('/')).text, site.warnings]).toEqual(['Ann', []]);
  } finally {
    clock.restore();
  }
});

test('a hole that is late and has no fallback fails the request', async () => {
  const site = await start({ cart: { fill: never, timeout: 20 } }, () => dynamic('cart'));
  expect(await site.get('/')).toMatchObject({ status: 500, text: 'Sorry: TimeoutError' });
});

test.each([
  [{ fill: 'x' }, /hole "cart": the "fill" option takes a function/],
  [{ fallback: '' }, /the "fill" option is required/],
  [{ fill: never, timeout: 0 }, /"timeout" option takes milliseconds above 0/],
  [{ fill: never, fallback: {} }, /"fallback" option takes text/],
  [{ fill: never, deferred: true }, /unknown option "deferred"/],
])('the hole %p is refused', (cart, message) => {
  expect(() => fragmentCache({ cache: createCache(), dynamic: { cart } })).toThrow(message);
});

const CODINGS = [
  ['plain', {}, {}],
  ['with compression() before', { before: [compression()] }, { 'accept-encoding': 'gzip' }],
  ['with compression() after', { after: [compression()] }, { 'accept-encoding': 'gzip' }],
  ['with Brotli after', { after: [compression()] }, { 'accept-encoding': 'br, gzip' }],
];

describe.each(HOSTS)('on %s', (_, build) => {
  describe.each(CODINGS)('%s', (__, placing, headers) => {
    const coded = (seen) =>
      expect(Boolean(seen.headers['content-encoding'])).toBe('accept-encoding' in headers);

    test('a streamed page streams on a hit, and a hole in its first chunk still sets a header', async () => {
      let slow;
      const holes = {
        token: async (req, res) => void res.setHeader('X-Token', 'own'),
        slow: () => slow.promise,
      };
      const site = await start(holes, () => [TOP + dynamic('token'), () => dynamic('slow') + END], {
        build,
        ...placing,
      });
      slow = { promise: 'at once' };
      await site.get('/', headers);
      await until(() => site.cache.stats().sets === 1);
      slow = gate();
      const seen = await watch(site, headers);
      await seen.shows(TOP);
      slow.open('<ü>');
      await seen.ended;
      expect(seen).toMatchObject({
        hit: true,
        text: `${TOP}&lt;ü&gt;${END}`,
        headers: { 'x-token': 'own', 'cache-control': 'private' },
      });
      coded(seen);
    });

    test.each([
      ['in one piece', () => TOP + dynamic('first') + dynamic('who') + dynamic('second') + END],
      ['in chunks', () => [TOP, () => dynamic('first') + dynamic('who'), () => dynamic('second'), END]],
    ])('deferred holes follow a page sent %s, which is stored without them', async (___, page) => {
      const gates = [];
      const deferred = (fallback) => ({
        fill: () => gates[gates.push(gate()) - 1].promise,
        fallback,
        defer: true,
      });
      const holes = { first: deferred('<1>'), second: deferred(raw('<i>2</i>')), who: async () => 'Ann' };
      const site = await start(holes, page, { build, ...placing });
      const miss = await watch(site, headers);
      await miss.shows(END);
      await until(() => site.cache.stats().sets === 1);
      const hit = await watch(site, headers);
      await hit.shows(END);
      for (const seen of [miss, hit]) {
        const [first, second] = gates.splice(0, 2);
        const shell = seen.text;
        expect(shell.replace(/<!--.*?-->/g, '')).toBe(`${TOP}&lt;1&gt;Ann<i>2</i>${END}`);
        second.open(raw('<b>two</b>'));
        await seen.shows('<b>two</b>');
        first.open('</template><script>');
        await seen.ended;
        const late = seen.text.slice(shell.length).matchAll(/<template[^>]*>(.*?)<\/template><script /g);
        expect(Array.from(late, ([, text]) => text)).toEqual([
          '<b>two</b>',
          '&lt;/template&gt;&lt;script&gt;',
        ]);
        expect([seen.hit, seen.headers.etag, seen.headers['content-length']]).toEqual([
          seen === hit,
          undefined,
          undefined,
        ]);
        coded(seen);
      }
      expect([site.runs, site.errors, site.warnings]).toEqual([1, [], []]);
    });
  });

  test('a deferred hole that fails with no fallback breaks the response off', async () => {
    let late;
    const site = await start(
      { advice: { fill: () => (late = gate()).promise, defer: true } },
      () => TOP + dynamic('advice') + END,
      { build },
    );
    for (const hit of [false, true]) {
      const seen = await watch(site);
      await seen.shows(END);
      late.fail(new Error('down'));
      await expect(seen.ended).rejects.toThrow();
      expect([seen.hit, site.failures.splice(0)]).toEqual([hit, [new Error('down')]]);
    }
  });

  test.each([
    ['deferred', true, () => TOP + dynamic('advice') + END],
    ['streamed', false, () => [TOP, () => dynamic('advice') + END]],
  ])(
    'an error page that is rendered for a %s hole after the headers throws nothing',
    async (__, defer, page) => {
      const outcomes = [];
      // As `res.render` does, it answers from a callback, where an exception would end the process.
      // eslint-disable-next-line no-unused-vars -- an error handler is known by its four parameters
      const render = (error, req, res, next) =>
        setImmediate(() => {
          try {
            res.setHeader('Content-Type', 'text/html');
            res.writeHead(500).end('Sorry');
            outcomes.push(error.message);
          } catch (thrown) {
            outcomes.push(thrown.code);
          }
        });
      let late;
      const fill = () => (late = gate()).promise;
      const site = await start({ advice: { fill, defer } }, page, {
        build: (steps) => build([...steps.slice(0, -1), render]),
      });
      for (const hit of [false, true]) {
        const seen = await watch(site);
        await seen.shows(TOP);
        late.fail(new Error('down'));
        await expect(seen.ended).rejects.toThrow();
        await until(() => outcomes.length);
        expect([seen.hit, outcomes.splice(0)]).toEqual([hit, ['down']]);
        const next = await watch(site);
        late.open('up');
        await next.ended;
        await until(() => site.cache.stats().sets === 1);
      }
    },
  );
});

describe('a deferred hole', () => {
  const advice = { fill: async () => '"<ok>"', fallback: 'wait', defer: true };
  const policy = (text) => ({ before: [header('Content-Security-Policy', text)], nonce: () => 'abc' });
  const around =
    (before, after = '') =>
    () =>
      before + dynamic('advice') + after;

  async function onMissAndHit(page, options, headers, holes = { advice }) {
    const site = await start(holes, page, options);
    const responses = [await site.get('/', headers), await site.get('/', headers)];
    expect(responses.map(({ hit }) => hit)).toEqual([false, true]);
    return Object.assign(site, { texts: responses.map(({ text }) => text) });
  }

  test.each([
    ['an attribute', '<body><input title="a > b" value="', '">'],
    ['a tag', '<body><input ', '>'],
    ['the title', '<title>', '</title>'],
    ['the head', '<!doctype html><html><head><meta charset="utf-8">', '</head>'],
    ['a script', '<p><SCRIPT>"</p>', '"</script>'],
    ['a textarea', '<p><textarea>', '</textarea>'],
    ['a comment', '<p><!-- <b> ', '-->'],
    ['SVG', '<p><svg><svg></svg><text>', '</text></svg>'],
    ['a template', '<p><template>', '</template>'],
    [
      'a page with a policy of its own',
      `<meta http-equiv="Content-Security-Policy" content="default-src 'self'"><p>`,
      '',
    ],
  ])('stays in its place in %s', async (_, before, after) => {
    const expected = `${before}&quot;&lt;ok&gt;&quot;${after}`;
    expect((await onMissAndHit(around(before, after))).texts).toEqual([expected, expected]);
    expect((await onMissAndHit(() => [...before, around('', after)])).texts).toEqual([expected, expected]);
  });

  test.each([
    '<!doctype html>Hello ',
    `<p title='<script>'><script>"<!--"</script><!-- <textarea> --><svg/><svg></svg>1 < 2 `,
  ])('is moved after %s', async (before) => {
    for (const page of [around(before), () => [...before, around('')]])
      for (const text of (await onMissAndHit(page)).texts) expect(text).toMatch(/-->wait<!--.*<template/);
  });

  test.each([
    ["script-src 'nonce-abc' 'strict-dynamic'", true],
    ["default-src 'none'; Script-Src-Elem 'nonce-abc'", true],
    ["default-src 'self' 'unsafe-inline'", true],
    ["img-src 'self'", true],
    ["default-src 'self'", false],
    ["script-src 'unsafe-inline' 'nonce-other'", false],
    ["script-src 'nonce-abc'; script-src-elem 'self'", false],
    ["script-src 'nonce-abc', default-src 'self'", false],
    ['sandbox allow-forms', false],
  ])('under the policy %s is moved: %p', async (text, isMoved) => {
    const { texts, warnings } = await onMissAndHit(around('<p>', END), policy(text));
    for (const each of texts)
      expect(each).toMatch(
        isMoved ? /<script [^>]*nonce="abc">/ : /^<p>&quot;&lt;ok&gt;&quot;<footer>end<\/footer>$/,
      );
    expect(warnings).toEqual(isMoved ? [] : ['blocked-script']);
  });

  test('stays in its place for a script that fetches the page', async () => {
    const { texts } = await onMissAndHit(around('<p>'), {}, { 'sec-fetch-dest': 'empty' });
    expect(texts).toEqual(Array(2).fill('<p>&quot;&lt;ok&gt;&quot;'));
  });

  test('streams in order in JSON, while the later ones already run', async () => {
    const gates = [];
    const fill = () => gates[gates.push(gate()) - 1].promise;
    const page = () => JSON.stringify({ a: dynamic('n', 1), b: dynamic('n', 2) });
    const site = await start({ n: { fill, defer: true } }, page, { type: 'application/json' });
    for (const hit of [false, true]) {
      const seen = await watch(site);
      await seen.shows('{"a":"');
      const [a, b] = gates.splice(0);
      b.open('2');
      a.open('"1"');
      await seen.ended;
      expect([seen.hit, JSON.parse(seen.text)]).toEqual([hit, { a: '"1"', b: '2' }]);
    }
  });

  test('can set no header, and gives its fallback if it tries', async () => {
    const fill = async (req, res) => res.setHeader('X-Late', '1');
    const { texts, errors } = await onMissAndHit(around('<p>'), {}, {}, { advice: { ...advice, fill } });
    for (const text of texts) expect(text).toContain('>wait</template>');
    expect(errors.map(({ cause }) => cause.code)).toEqual(Array(2).fill('ERR_HTTP_HEADERS_SENT'));
  });

  test('in a fragment runs once for all its places, and not for HEAD', async () => {
    const fill = jest.fn(advice.fill);
    const page = async () => `<p>${await fragment('box', () => dynamic('advice'))}${dynamic('advice')}`;
    const site = await onMissAndHit(page, {}, {}, { advice: { ...advice, fill } });
    expect(await site.head('/')).toMatchObject({ status: 200, hit: true });
    for (const text of site.texts)
      expect(text.match(/wait|<template/g)).toEqual(['wait', 'wait', '<template']);
    expect(fill).toHaveBeenCalledTimes(2);
  });

  test('follows a stale page that stands in for an error', async () => {
    const clock = fakeClock();
    let status = 200;
    const site = await start(
      { advice },
      (req, res) => ((res.statusCode = status), status === 200 ? around('<p>')() : 'no'),
      { duration: 1, staleIfError: 60 },
    );
    await site.get('/');
    clock.advance(2);
    status = 503;
    const { text, cacheStatus } = await site.get('/').finally(clock.restore);
    expect(cacheStatus).toContain('stale-if-error');
    expect(text).toMatch(/^<p><!--.*>&quot;&lt;ok&gt;&quot;<\/template>/);
  });
});
