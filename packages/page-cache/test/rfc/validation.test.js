const { addTags } = require('@x/cache-core');
const { gate, until } = require('../../../../test/support/waiting.js');
const { cc, dateAt, site } = require('./site.js');

const MODIFIED = dateAt(-1000);
const PAGE = cc('max-age=60', { ETag: '"a"', 'Last-Modified': MODIFIED, 'X-Old': 'old', 'X-Both': 'old' });

/** A site whose one stored page has just expired. */
async function expired(headers = PAGE, options = {}) {
  const started = await site(headers, options);
  await started.ask();
  started.clock.advance(60);
  return started;
}

describe('RFC 9111 §4.3.1, when it validates, a cache', () => {
  test('MUST send the entity tag, and SHOULD send Last-Modified', async () => {
    const { ask, seen } = await expired();
    await ask();
    expect(seen[1].headers).toMatchObject({ 'if-none-match': '"a"', 'if-modified-since': MODIFIED });
  });

  test('sends no tag that the handler did not give', async () => {
    const { ask, seen } = await expired(cc('max-age=60', { 'Last-Modified': MODIFIED }));
    await ask({ 'If-None-Match': '"theirs"' });
    expect([seen[1].headers['if-none-match'], seen[1].headers['if-modified-since']]).toEqual([
      undefined,
      MODIFIED,
    ]);
  });

  test('asks once for all who wait', async () => {
    const { ask, answer, seen, server } = await expired();
    const slow = gate();
    let arrived = 0;
    server.on('request', () => arrived++);
    answer((req, res) => slow.promise.then(() => res.writeHead(304).end()));
    const asked = Array.from({ length: 5 }, () => ask());
    await until(() => arrived === 5);
    slow.open();
    expect((await Promise.all(asked)).map(({ body }) => body)).toEqual(Array(5).fill('run 1'));
    expect(seen).toHaveLength(2);
  });
});

describe('RFC 9111 §4.3.2, given a conditional request, a cache', () => {
  test.each([
    [{ 'If-None-Match': '"a"' }, 304],
    [{ 'If-None-Match': '"b", W/"a"' }, 304],
    [{ 'If-None-Match': '*' }, 304],
    [{ 'If-None-Match': '"b"' }, 200],
    [{ 'If-None-Match': '"b"', 'If-Modified-Since': MODIFIED }, 200],
    [{ 'If-None-Match': '"a"', 'If-Modified-Since': dateAt(-2000) }, 304],
    [{ 'If-Modified-Since': MODIFIED }, 304],
    [{ 'If-Modified-Since': 'Tuesday, 01-Jan-30 00:00:00 GMT' }, 304],
    [{ 'If-Modified-Since': dateAt(-1001) }, 200],
    [{ 'If-Modified-Since': '2031' }, 200],
  ])('SHOULD answer %j from the store with %i', async (conditions, status) => {
    const { ask } = await site(PAGE);
    await ask();
    const headers = { etag: '"a"', 'cache-control': 'max-age=60', age: '0', date: dateAt(0) };
    expect(await ask(conditions)).toMatchObject({ status, headers, cache: { hit: true } });
  });

  test('SHOULD go by Date where there is no Last-Modified', async () => {
    const { ask } = await site(cc('max-age=60'));
    await ask();
    expect((await ask({ 'If-Modified-Since': dateAt(0) })).status).toBe(304);
    expect((await ask({ 'If-Modified-Since': dateAt(-1) })).status).toBe(200);
  });

  test.each([{ 'If-Match': '"b"' }, { 'If-Unmodified-Since': dateAt(-2000) }])(
    'MUST NOT evaluate %j, which is for the origin',
    async (conditions) => {
      const { ask, answer } = await site(PAGE);
      await ask();
      answer(cc('max-age=60'), 412);
      expect(await ask(conditions)).toMatchObject({ status: 412, body: 'run 2' });
      expect((await ask()).body).toBe('run 1');
    },
  );

  test('MUST NOT evaluate conditions where it has nothing stored', async () => {
    const { ask, answer, seen } = await site(PAGE);
    answer({}, 304);
    expect((await ask({ 'If-None-Match': '"a"' })).status).toBe(304);
    expect(seen[0].headers['if-none-match']).toBe('"a"');
  });

  test('MUST NOT evaluate conditions against a stored error', async () => {
    const { ask, answer } = await site(PAGE);
    answer(PAGE, 404);
    await ask();
    expect(await ask({ 'If-None-Match': '"a"' })).toMatchObject({ status: 404, body: 'run 1' });
  });

  test("MUST turn a 304 for its own tag into a 200, unless that tag is the client's too", async () => {
    const { ask, answer, clock } = await expired();
    answer({ ETag: '"a"' }, 304);
    expect(await ask({ 'If-None-Match': '"b"' })).toMatchObject({ status: 200, body: 'run 1' });
    clock.advance(60);
    expect(await ask({ 'If-None-Match': '"a"' })).toMatchObject({
      status: 304,
      cache: { 'fwd-status': 304 },
    });
  });
});

describe('RFC 9111 §4.3.3, a full response to a validation', () => {
  test('MUST be used, and takes the place of the old one', async () => {
    const { ask, answer } = await expired();
    answer(cc('max-age=60', { ETag: '"b"' }));
    expect(await ask()).toMatchObject({ body: 'run 2', cache: { fwd: 'stale' } });
    const { body, headers } = await ask();
    expect([body, headers.etag, headers['x-old']]).toEqual(['run 2', '"b"', undefined]);
  });

  test('removes the old one even if it may not be stored itself', async () => {
    const { ask, answer } = await expired();
    answer(cc('no-store'), 404);
    await ask();
    expect((await ask(cc('max-stale'))).body).toBe('run 3');
  });
});

describe('RFC 9111 §4.3.4 and §3.2, a 304', () => {
  test('MUST update the stored fields, and begins a new lifetime', async () => {
    const { ask, answer, clock } = await expired({ ...PAGE, Age: '30', 'Content-Type': 'text/plain' });
    answer(cc('max-age=100', { 'X-Both': 'new', 'X-New': ['1', '2'], 'Content-Type': 'text/csv' }), 304);
    const headers = {
      'x-old': 'old',
      'x-both': 'new',
      'x-new': '1, 2',
      'content-type': 'text/csv',
      date: dateAt(60),
    };
    const validated = await ask();
    expect(validated).toMatchObject({ status: 200, body: 'run 1', headers });
    expect(validated.cache).toMatchObject({ fwd: 'stale', 'fwd-status': 304 });
    expect(validated.cache.hit).toBeUndefined();
    clock.advance(99);
    expect(await ask()).toMatchObject({
      body: 'run 1',
      headers: { ...headers, age: '99' },
      cache: { hit: true },
    });
  });

  test('does not update what describes the bytes, nor what is never stored', async () => {
    const { ask, answer } = await expired();
    answer(
      {
        'Content-Length': '1',
        'Content-Encoding': 'gzip',
        Connection: 'x-hop',
        'X-Hop': '1',
        'Set-Cookie': 'id=a',
      },
      304,
    );
    expect(await ask()).toMatchObject({ body: 'run 1', headers: { 'set-cookie': ['id=a'] } });
    const { body, headers, cache } = await ask();
    expect([body, cache.hit]).toEqual(['run 1', true]);
    expect(['content-encoding', 'x-hop', 'set-cookie'].filter((name) => name in headers)).toEqual([]);
  });

  test.each([{ ETag: '"b"' }, { 'Last-Modified': dateAt(-5) }])(
    'with the other validator %j MUST NOT update it',
    async (validator) => {
      const { ask, answer, seen } = await expired();
      answer({ ...validator, 'X-Both': 'new' }, 304);
      expect((await ask()).headers).toMatchObject({ etag: '"a"', 'x-both': 'old' });
      answer(PAGE);
      expect((await ask()).body).toBe('run 3');
      expect(seen[2].headers['if-none-match']).toBeUndefined();
    },
  );

  test.each(['no-store', 'private, max-age=60'])(
    'that says %s removes the stored response',
    async (directives) => {
      const { ask, answer } = await expired();
      answer(cc(directives), 304);
      expect(await ask()).toMatchObject({ body: 'run 1', headers: { 'cache-control': directives } });
      answer(PAGE);
      expect((await ask(cc('max-stale'))).body).toBe('run 3');
    },
  );

  test('keeps the tags that the body depends on', async () => {
    const { ask, answer, cache } = await expired((req, res, body) => {
      addTags('posts');
      res.writeHead(200, PAGE).end(body);
    });
    answer({}, 304);
    await ask();
    await cache.invalidate('posts');
    answer(PAGE);
    expect((await ask()).body).toBe('run 3');
  });

  test('is not asked for after an invalidation', async () => {
    const { ask, cache, seen } = await expired(PAGE, { tags: ['posts'] });
    await cache.invalidate('posts');
    expect((await ask()).body).toBe('run 2');
    expect(seen[1].headers['if-none-match']).toBeUndefined();
  });
});

describe('RFC 9111 §4.3.5, a 200 to HEAD', () => {
  test('SHOULD update the stored response that it describes, and MUST do so with its fields', async () => {
    const { ask, answer } = await expired();
    answer({ ...PAGE, 'X-Both': 'new', 'Content-Length': '5' });
    expect(await ask({}, { method: 'HEAD' })).toMatchObject({
      status: 200,
      body: '',
      headers: { 'x-both': 'new' },
    });
    expect(await ask()).toMatchObject({ body: 'run 1', headers: { 'x-both': 'new' }, cache: { hit: true } });
  });

  test.each([{ ETag: '"b"' }, { 'Last-Modified': dateAt(-5) }, { 'Content-Length': '99' }])(
    'with another %j SHOULD invalidate even a fresh one',
    async (change) => {
      const { ask, answer } = await site(PAGE);
      await ask();
      answer((req, res) => res.writeHead(200, { ...PAGE, ...change }).end());
      await ask(cc('no-cache'), { method: 'HEAD' });
      answer(PAGE);
      expect((await ask()).body).toBe('run 3');
    },
  );
});

describe('RFC 9111 §5.2.2.4, a response with no-cache', () => {
  test('MUST be validated for every request', async () => {
    const { ask, answer, seen } = await site(cc('no-cache, max-age=60', { ETag: '"a"' }));
    await ask();
    answer({}, 304);
    for (const requestHeaders of [{}, {}, cc('max-stale')])
      expect((await ask(requestHeaders)).body).toBe('run 1');
    expect(seen.map(({ headers }) => headers['if-none-match'])).toEqual([undefined, '"a"', '"a"', '"a"']);
  });

  test('makes nobody wait for a response that they could not use', async () => {
    const slow = gate();
    const { ask, answer, seen } = await site(cc('no-cache', { ETag: '"a"' }));
    await ask();
    answer((req, res) => slow.promise.then(() => res.writeHead(304).end()));
    const asked = [ask(), ask(), ask()];
    await until(() => seen.length === 4, { attempts: 300 });
    slow.open();
    await Promise.all(asked);
  });
});
