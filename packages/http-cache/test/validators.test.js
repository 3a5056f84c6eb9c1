const { httpCache } = require('@x/http-cache');
const compression = require('compression');
const { FRAMEWORKS, clientOf, handlerOf, ifNoneMatch, logIn } = require('./support');

const MAY = 'Wed, 01 May 2024 12:00:00 GMT';
const APRIL = 'Mon, 01 Apr 2024 12:00:00 GMT';
const both = { etagSeed: () => 'v1', lastModified: () => new Date(MAY) };

describe.each(FRAMEWORKS)('validators on %s', (_, build) => {
  test.each(['get', 'head'])('a current copy gets 304 before the handler runs, for %s', async (method) => {
    const handler = handlerOf();
    const send = clientOf(build, httpCache(both), handler);
    const first = await send().expect(200, 'body').expect('Last-Modified', MAY).expect('ETag', /^"/);
    for (const condition of [ifNoneMatch(first), { 'If-Modified-Since': MAY }]) {
      const { headers } = await send(condition, method).expect(304);
      expect(headers).toMatchObject({ etag: first.headers.etag, 'cache-control': 'public, max-age=3600' });
      expect(headers).not.toHaveProperty('content-type');
    }
    expect(handler).toHaveBeenCalledTimes(1);
  });

  test('the ETag follows the seed, whatever the order of its properties', async () => {
    let seed = { a: 1, b: 2 };
    const send = clientOf(build, httpCache({ etagSeed: async () => seed }), handlerOf());
    const first = await send();
    seed = { b: 2, a: 1 };
    await send(ifNoneMatch(first)).expect(304);
    seed = { a: 1, b: '2' };
    await send(ifNoneMatch(first)).expect(200, 'body');
  });

  test.each([[0], [''], [false]])('%p is a seed', async (seed) => {
    const handler = handlerOf();
    const send = clientOf(build, httpCache({ etagSeed: () => seed }), handler);
    await send(ifNoneMatch(await send())).expect(304);
    expect(handler).toHaveBeenCalledTimes(1);
  });

  test('If-None-Match alone decides when both conditions come', async () => {
    const send = clientOf(build, httpCache(both), handlerOf());
    await send({ ...ifNoneMatch(await send()), 'If-Modified-Since': APRIL }).expect(304);
    await send({ 'If-None-Match': '"other"', 'If-Modified-Since': MAY }).expect(200);
    await send({ 'If-Modified-Since': APRIL }).expect(200);
  });

  test('with only a date, a browser that sends both conditions gets 304, but not after a quick edit', async () => {
    let time = Date.parse(MAY);
    const handler = handlerOf();
    const send = clientOf(build, httpCache({ lastModified: () => time }), handler);
    const conditions = { ...ifNoneMatch(await send()), 'If-Modified-Since': MAY };
    await send(conditions).expect(304);
    expect(handler).toHaveBeenCalledTimes(1);
    time += 200;
    await send(conditions).expect(200);
  });

  test('callbacks that answer nothing give no validator, and the handler runs', async () => {
    const options = { etagSeed: () => null, lastModified: () => undefined };
    const send = clientOf(build, httpCache(options), (req, res) => res.end('body'));
    const { headers } = await send({ 'If-None-Match': '*', 'If-Modified-Since': MAY }).expect(200, 'body');
    expect([headers.etag, headers['last-modified']]).toEqual([undefined, undefined]);
  });

  test('weakEtag and params', async () => {
    const etagSeed = jest.fn(() => 1);
    const send = clientOf(build, httpCache({ etagSeed, weakEtag: true, params: { a: 1 } }), handlerOf());
    await send(ifNoneMatch(await send().expect('ETag', /^W\/"/))).expect(304);
    expect(etagSeed).toHaveBeenCalledWith(expect.objectContaining({ url: '/' }), { a: 1 });
  });

  test('logging in, out or as another user invalidates the copy', async () => {
    const handler = handlerOf((req) => req.user?.id ?? 'guest');
    const send = clientOf(build, logIn, httpCache(both), handler);
    const [guest, alice] = [await send(), await send({ 'X-Name': 'alice' })];
    await send({ 'X-Name': 'alice', ...ifNoneMatch(alice) }).expect(304);
    await send({ 'X-Name': 'alice', ...ifNoneMatch(guest) }).expect(200, 'alice');
    await send({ 'X-Name': 'alice', 'If-Modified-Since': MAY }).expect(200, 'alice');
    await send({ 'X-Name': 'bob', ...ifNoneMatch(alice) }).expect(200, 'bob');
    await send(ifNoneMatch(alice)).expect(200, 'guest');
  });

  test.each([404, 500, 302])('a %i has neither the validators nor the lifetime', async (status) => {
    const send = clientOf(build, httpCache(both), (req, res) => res.writeHead(status).end());
    const { headers } = await send().expect(status);
    for (const name of ['etag', 'last-modified', 'cache-control']) expect(headers).not.toHaveProperty(name);
  });

  test.each(['before', 'after'])('a CSP nonce set %s it rules the validators out', async (place) => {
    const nonce = (req, res, next) => {
      res.setHeader('Content-Security-Policy', "script-src 'nonce-abc'");
      next();
    };
    const stack = place === 'before' ? [nonce, httpCache(both)] : [httpCache(both), nonce];
    const send = clientOf(build, ...stack, (req, res) => res.end('body'));
    const { headers } = await send(place === 'before' ? { 'If-Modified-Since': MAY } : {}).expect(200);
    expect([headers.etag, headers['last-modified']]).toEqual([undefined, undefined]);
  });

  test.each(['before', 'after'])(
    'with compression() %s it, each encoding has its own ETag',
    async (place) => {
      const stack = [compression({ threshold: 0 }), httpCache(both)];
      const handler = handlerOf();
      const send = clientOf(build, ...(place === 'before' ? stack : stack.reverse()), handler);
      const gzip = await send({ 'Accept-Encoding': 'gzip' }).expect('Content-Encoding', 'gzip');
      const plain = await send({ 'Accept-Encoding': 'identity' });
      expect(gzip.headers.etag).not.toBe(plain.headers.etag);
      for (const copy of [gzip, plain])
        await send(ifNoneMatch(copy)).expect(304).expect('ETag', copy.headers.etag);
      expect(handler).toHaveBeenCalledTimes(2);
    },
  );

  test.each([
    [{ etagSeed: () => Promise.reject(new Error('no database')) }, /no database/],
    [{ etagSeed: () => Promise.reject(undefined) }, /undefined/],
    [{ etagSeed: () => ({ f() {} }) }, /"etagSeed" must be plain data/],
    [{ lastModified: () => 'post 7' }, /"lastModified" must return .* 'post 7'/],
  ])('a failing callback goes to the error handler, case %#', async (options, message) => {
    await clientOf(build, httpCache(options), handlerOf())().expect(500, message);
  });

  test('it leaves alone other methods, excepted paths and requests for which it is off', async () => {
    const etagSeed = jest.fn(() => 1);
    const options = { etagSeed, except: ['/admin/*'], enabled: (req) => !req.headers['x-off'] };
    const send = clientOf(build, httpCache(options), handlerOf());
    for (const response of [send({}, 'post'), send({}, 'get', '/Admin/'), send({ 'X-Off': '1' })])
      expect((await response.expect(200)).headers).not.toHaveProperty('cache-control');
    expect(etagSeed).not.toHaveBeenCalled();
  });
});

describe('lastModified', () => {
  const send = (value) =>
    clientOf(FRAMEWORKS[0][1], httpCache({ lastModified: () => value }), handlerOf())().expect(200);

  test.each([
    [1714564800],
    [1714564800123],
    [1714564800n],
    ['1714564800'],
    ['2024-05-01 12:00:00'],
    ['2024-05-01 14:00:00.123456+02'],
    ['2024-05-01T17:30:00+05:30'],
    ['2024-05-01T12:00:00.000Z'],
    [MAY],
  ])('takes %p', async (value) => {
    expect((await send(value)).headers['last-modified']).toBe(MAY);
  });

  test("takes MySQL's zero date for none", async () => {
    expect((await send('0000-00-00 00:00:00')).headers).not.toHaveProperty('last-modified');
  });

  test('is never in the future', async () => {
    const { headers } = await send('2999-01-01');
    expect(Date.parse(headers['last-modified'])).toBeLessThanOrEqual(Date.now());
  });
});
