const { once } = require('node:events');
const { gate, settle, until } = require('../../../../test/support/waiting.js');
const { cc, site } = require('./site.js');

/** The same windows, from the options in either mode, or from the response. */
const ways = (option, directive) => [
  ['the option', {}, { duration: 60, [option]: 30 }],
  ["the option in 'headers' mode", cc('max-age=60'), { [option]: 30 }],
  ['the directive', cc(`max-age=60, ${directive}=30`), {}],
];

async function staleSite(headers, options, cacheOptions) {
  const started = await site(headers, { tags: ['posts'], ...options }, cacheOptions);
  await started.ask();
  started.clock.advance(65);
  return started;
}

describe.each(ways('staleWhileRevalidate', 'stale-while-revalidate'))(
  'RFC 5861 §3, by %s',
  (_, headers, options) => {
    test('the stale page is sent at once, while one refresh runs', async () => {
      const { ask, answer, cache, seen } = await staleSite(headers, options);
      const slow = gate();
      answer((req, res, body) => slow.promise.then(() => res.writeHead(200, headers).end(body)));
      const status = { hit: true, ttl: -5, detail: 'stale-while-revalidate' };
      for (let count = 0; count < 5; count++)
        expect(await ask()).toMatchObject({ body: 'run 1', cache: status });
      slow.open();
      await until(() => cache.stats().sets === 2);
      expect(await ask()).toMatchObject({ body: 'run 2', cache: { hit: true, ttl: 60 } });
      expect(seen).toHaveLength(2);
    });

    test("the refresh fetches the whole page, whatever the visitor's own copy is", async () => {
      const { ask, cache, seen } = await staleSite(headers, options);
      await ask({ 'If-None-Match': '"mine"', Range: 'bytes=0-1', 'X-Kept': '1' }, { method: 'HEAD' });
      await until(() => cache.stats().sets === 2);
      expect(seen[1].method).toBe('GET');
      expect(Object.keys(seen[1].headers).sort()).toEqual(['connection', 'host', 'x-kept']);
      expect((await ask()).body).toBe('run 2');
    });

    test('past the window, the visitor waits for the handler', async () => {
      const { ask, clock } = await staleSite(headers, options);
      clock.advance(25);
      expect((await ask()).body).toBe('run 2');
    });

    test('an invalidated page is never served', async () => {
      const { ask, cache } = await staleSite(headers, options);
      await cache.invalidate('posts');
      expect((await ask()).body).toBe('run 2');
    });

    test('an invalidation during the refresh invalidates the old page and the new', async () => {
      const { ask, answer, cache, seen } = await staleSite(headers, options);
      const slow = gate();
      answer((req, res, body) => slow.promise.then(() => res.writeHead(200, headers).end(body)));
      await ask();
      await until(() => seen.length === 2);
      await cache.invalidate('posts');
      slow.open();
      await settle();
      expect((await ask()).body).toBe('run 3');
    });

    test.each([
      ['answers 503', (req, res) => res.writeHead(503, cc('max-age=60')).end(), /503/, {}],
      ['answers 520', (req, res) => res.writeHead(520).end(), /520/, {}],
      ['breaks off', (req, res) => res.destroy(), /broken off/, {}],
      ['hangs', () => {}, /no result within 400 ms/, { lockTimeout: 200 }],
    ])('a refresh that %s is reported, and tried again later', async (_, failing, message, limits) => {
      const { ask, answer, clock, errors, seen } = await staleSite(headers, options, limits);
      answer(failing);
      await ask();
      await until(() => errors.length > 0);
      for (let count = 0; count < 5; count++) expect((await ask()).body).toBe('run 1');
      expect(errors).toEqual([expect.stringMatching(message)]);
      expect(seen).toHaveLength(2);
      answer(headers);
      clock.advance(6);
      await until(() => ask().then(() => seen.length === 3));
    });

    test('a refresh that may not be stored removes the stale page', async () => {
      const { ask, answer, errors } = await staleSite(headers, options);
      answer(cc('private'), 404);
      await until(async () => (await ask()).status === 404, { attempts: 200 });
      expect(errors).toEqual([]);
    });

    test('under steady load nobody waits for the handler, and it runs once per expiry', async () => {
      const { ask, answer, cache, clock, seen } = await site(headers, options);
      await ask();
      let slow;
      answer((req, res, body) => slow.promise.then(() => res.writeHead(200, headers).end(body)));
      for (let run = 1; run <= 5; run++) {
        slow = gate();
        // The gate is shut, so a request that waited for the handler would never be answered.
        for (let step = 0; step < 7; step++) {
          clock.advance(step === 0 ? 58 : 0.5);
          const answers = await Promise.all(Array.from({ length: 5 }, () => ask()));
          expect(answers.map(({ body }) => body)).toEqual(Array(5).fill(`run ${run}`));
        }
        slow.open();
        await until(() => cache.stats().sets === run + 1);
        expect(seen).toHaveLength(run + 1);
      }
    });
  },
);

describe.each(ways('staleIfError', 'stale-if-error'))('RFC 5861 §4, by %s', (_, headers, options) => {
  test.each([500, 502, 503, 504])(
    'the stale page stands in for a %i, with none of its headers',
    async (status) => {
      const { ask, answer, errors } = await staleSite(headers, options);
      answer({ 'Retry-After': '5', 'Content-Length': '5' }, status);
      const stale = await ask();
      expect(stale).toMatchObject({ status: 200, body: 'run 1', res: { statusMessage: 'OK' } });
      expect(stale.cache).toEqual({ fwd: 'stale', 'fwd-status': status, ttl: -5, detail: 'stale-if-error' });
      expect(stale.headers['retry-after']).toBeUndefined();
      expect(errors).toEqual([expect.stringContaining(String(status))]);
    },
  );

  test('a failing handler is tried again later, not on each request', async () => {
    const { ask, answer, clock, seen } = await staleSite(headers, options);
    answer({}, 500);
    for (let count = 0; count < 5; count++) expect((await ask()).body).toBe('run 1');
    expect(seen).toHaveLength(2);
    answer(headers);
    clock.advance(6);
    expect((await ask()).body).toBe('run 3');
  });

  test('those who waited for a failing handler get the stale page too', async () => {
    const { ask, answer, seen, server } = await staleSite(headers, options);
    const slow = gate();
    let arrived = 0;
    server.on('request', () => arrived++);
    answer((req, res) => slow.promise.then(() => res.writeHead(500).end()));
    const asked = Array.from({ length: 5 }, () => ask());
    await until(() => arrived === 5);
    slow.open();
    expect((await Promise.all(asked)).map(({ body }) => body)).toEqual(Array(5).fill('run 1'));
    expect(seen).toHaveLength(2);
  });

  test('it stands in for a handler that hangs, whose late answer reaches nobody', async () => {
    const { ask, answer, errors } = await staleSite(headers, options, { lockTimeout: 50 });
    const [slow, late] = [gate(), gate()];
    answer(async (req, res) => {
      await slow.promise;
      res.setHeader('X-Late', '1');
      res.writeHead(200).end('late');
      req.socket.destroy();
      late.open();
    });
    const stale = await ask();
    expect(stale).toMatchObject({ body: 'run 1', cache: { detail: 'stale-if-error' } });
    expect(errors).toEqual([expect.stringContaining('no result within 100 ms')]);
    slow.open();
    await late.promise;
    expect(await ask()).toMatchObject({ body: 'run 1', res: { req: { reusedSocket: true } } });
  });

  test('a 404 is no failure', async () => {
    const { ask, answer } = await staleSite(headers, options);
    answer({}, 404);
    expect((await ask()).status).toBe(404);
  });

  test('past the window, the error goes out', async () => {
    const { ask, answer, clock } = await staleSite(headers, options);
    answer({}, 503);
    clock.advance(25);
    expect((await ask()).status).toBe(503);
  });

  test('a page that is invalidated while the handler runs does not stand in', async () => {
    const { ask, answer, cache } = await staleSite(headers, options);
    answer(async (req, res) => {
      await cache.invalidate('posts');
      if (!res.writeHead(503, { 'Retry-After': '5' }).write('out of ')) await once(res, 'drain');
      res.end('order');
    });
    expect(await ask()).toMatchObject({ status: 503, body: 'out of order', headers: { 'retry-after': '5' } });
  });
});

describe('RFC 9111 §4.2.4, a cache MUST NOT serve a stale response', () => {
  const WINDOWS = { staleWhileRevalidate: 30, staleIfError: 30 };

  async function statusAfterExpiry(directives, options, requestHeaders) {
    const { ask, answer } = await staleSite(cc(directives, { ETag: '"a"' }), options);
    answer({}, 504);
    return (await ask(requestHeaders)).status;
  }

  test('unless the app or the client permits it', async () => {
    expect(await statusAfterExpiry('max-age=60')).toBe(504);
    expect(await statusAfterExpiry('max-age=60', {}, cc('stale-if-error=30'))).toBe(200);
    expect(await statusAfterExpiry('max-age=60, stale-if-error=1', { staleIfError: 30 })).toBe(504);
    expect(await statusAfterExpiry('max-age=60', WINDOWS, cc('no-cache'))).toBe(504);
  });

  test.each([
    ['must-revalidate', '5.2.2.2'],
    ['no-cache', '5.2.2.4'],
    ['proxy-revalidate', '5.2.2.8'],
    ['s-maxage=60', '5.2.2.10'],
  ])('under %s (§%s), even with the origin gone: the 504 goes out', async (directive) => {
    expect(await statusAfterExpiry(`max-age=60, ${directive}`, WINDOWS)).toBe(504);
    expect(await statusAfterExpiry(`max-age=60, ${directive}`, {}, cc('max-stale, stale-if-error=99'))).toBe(
      504,
    );
  });

  test('under must-revalidate beside an extension, which overrides only s-maxage (§5.2.3)', async () => {
    expect(await statusAfterExpiry('max-age=60, must-revalidate, stale-if-error=30')).toBe(504);
    expect(await statusAfterExpiry('s-maxage=60, stale-if-error=30')).toBe(200);
    expect(await statusAfterExpiry('s-maxage=60, stale-while-revalidate=30')).toBe(200);
  });
});

test('a refresh in the background validates, where it can', async () => {
  const { ask, answer, seen } = await staleSite(cc('max-age=60, stale-while-revalidate=30', { ETag: '"a"' }));
  answer({ 'X-New': '1' }, 304);
  expect((await ask()).headers.age).toBe('65');
  await until(async () => (await ask()).headers['x-new']);
  expect(seen.map(({ headers }) => headers['if-none-match'])).toEqual([undefined, '"a"']);
  expect(await ask()).toMatchObject({ body: 'run 1', cache: { hit: true, ttl: 60 } });
});
