const { cc, dateAt, isReused, site } = require('./site.js');

const FRESH = cc('max-age=60');
const TOKEN = { Authorization: 'Bearer a' };

describe('RFC 9111 §2, the key', () => {
  test('is the method and the whole target URI', async () => {
    const { ask } = await site(FRESH);
    await ask({}, { path: '/a?b=1' });
    expect((await ask({}, { path: '/a?b=1' })).body).toBe('run 1');
    expect((await ask({}, { path: '/a?b=2' })).body).toBe('run 2');
    expect((await ask({ Host: 'other.test' }, { path: '/a?b=1' })).body).toBe('run 3');
    expect((await ask({}, { path: '/a?b=1', method: 'OPTIONS' })).body).toBe('run 4');
  });
});

describe('RFC 9111 §3, a cache MUST NOT store a response unless', () => {
  test('it understands the method', async () => {
    const { ask } = await site(FRESH);
    await ask({}, { method: 'PUT' });
    expect((await ask()).body).toBe('run 2');
  });

  test('its status is final: an interim response is passed on, and not stored', async () => {
    const { ask } = await site((req, res, body) => {
      res.writeEarlyHints({ link: '</a.css>; rel=preload' });
      res.writeHead(200, FRESH).end(body);
    });
    expect(await ask()).toMatchObject({ interim: [103], body: 'run 1' });
    const hit = await ask();
    expect(hit).toMatchObject({ interim: [], body: 'run 1' });
    expect(hit.headers.link).toBeUndefined();
  });

  test.each([206, 304, 412, 416])('it can make use of the status, unlike %i', async (status) => {
    expect(await isReused(FRESH, { status })).toBe(false);
  });

  test.each([200, 201, 203, 204, 299, 301, 302, 303, 307, 308, 400, 403, 404, 410, 499, 500, 502, 503, 599])(
    'it states a lifetime, with which a %i is stored',
    async (status) => {
      expect(await isReused(FRESH, { status })).toBe(true);
      expect(await isReused({ ETag: '"a"' }, { status })).toBe(false);
    },
  );

  test('the "statuses" option, where it is given, lists the status', async () => {
    expect(await isReused(FRESH, { status: 404, options: { statuses: [200] } })).toBe(false);
  });
});

describe('RFC 9111 §3.1, a cache', () => {
  test('MUST store all header fields, unknown and repeated ones included', async () => {
    const { ask } = await site((req, res, body) => {
      res.writeHead(200, 'Quite Fine', {
        ...FRESH,
        'X-Unknown': ['b', 'a', 'b'],
        'Content-Location': '/elsewhere',
        'Content-Security-Policy': "default-src 'self'",
        Date: dateAt(-5),
        ETag: '"mine"',
        Expires: dateAt(500),
      });
      res.end(body);
    });
    const [miss, hit] = [await ask(), await ask()];
    expect(hit).toMatchObject({ body: 'run 1', res: { statusMessage: 'Quite Fine' } });
    expect(hit.res.headersDistinct['x-unknown']).toEqual(['b', 'a', 'b']);
    for (const name of [
      'cache-control',
      'content-location',
      'content-security-policy',
      'date',
      'etag',
      'expires',
    ]) {
      expect([name, hit.headers[name]]).toEqual([name, miss.res.headersDistinct[name][0]]);
    }
  });

  test('MUST NOT store the fields of one connection or one proxy', async () => {
    const names = [
      'X-Hop',
      'Proxy-Authenticate',
      'Proxy-Authentication-Info',
      'Proxy-Authorization',
      'Proxy-Connection',
      'Keep-Alive',
      'TE',
      'Upgrade',
    ];
    const { ask } = await site({
      ...FRESH,
      Connection: 'x-HOP',
      ...Object.fromEntries(names.map((name) => [name, 'one-hop'])),
    });
    await ask();
    const hit = await ask();
    expect(hit.body).toBe('run 1');
    expect(hit.res.rawHeaders.filter((text) => /hop/i.test(text))).toEqual([]);
  });

  test('MUST NOT combine trailers with header fields', async () => {
    const { ask } = await site((req, res, body) => {
      res.writeHead(200, FRESH).write(body);
      res.addTrailers({ 'X-Sum': '1' });
      res.end();
    });
    await ask();
    const hit = await ask();
    expect([hit.body, hit.headers['x-sum']]).toEqual(['run 1', undefined]);
  });

  test('gives a response without a Date the time at which it came (RFC 9110 §6.6.1)', async () => {
    const { ask, clock } = await site(FRESH);
    await ask();
    clock.advance(30);
    expect((await ask()).headers.date).toBe(dateAt(0));
  });
});

describe('RFC 9111 §3.3, a cache MUST NOT answer with', () => {
  test('a response that was broken off', async () => {
    const { ask, answer } = await site((req, res) => {
      res.writeHead(200, { ...FRESH, 'Content-Length': 10 }).write('half', () => res.destroy());
    });
    await expect(ask()).rejects.toThrow();
    answer(FRESH);
    expect((await ask()).body).toBe('run 2');
  });

  test('a part as if it were the whole', async () => {
    const { ask, answer } = await site(FRESH);
    answer({ ...FRESH, 'Content-Range': 'bytes 0-4/10' }, 206);
    expect((await ask({ Range: 'bytes=0-4' })).status).toBe(206);
    answer(FRESH);
    expect(await ask()).toMatchObject({ status: 200, body: 'run 2' });
  });
});

describe('RFC 9111 §3.5, a response to a request with Authorization', () => {
  test.each([
    'max-age=60',
    'max-age=60, proxy-revalidate',
    'max-age=60, public=no',
    'max-age=60, x="public"',
  ])('MUST NOT be reused under %s', async (directives) => {
    expect(await isReused(cc(directives), { first: TOKEN })).toBe(false);
    expect(await isReused(cc(directives), { first: TOKEN, second: {} })).toBe(false);
  });

  test.each(['max-age=60, public', 's-maxage=60', 'max-age=60, must-revalidate'])(
    'is reused under %s',
    async (directives) => {
      expect(await isReused(cc(directives), { first: TOKEN, second: { Authorization: 'Bearer b' } })).toBe(
        true,
      );
    },
  );

  test('is not taken from a stranger, and leaves their copy alone', async () => {
    const { ask } = await site(FRESH);
    expect([await ask(), await ask(TOKEN), await ask()].map(({ body }) => body)).toEqual([
      'run 1',
      'run 2',
      'run 1',
    ]);
  });

  test('is matched by one to a request with an API key', async () => {
    expect(await isReused(FRESH, { first: { 'X-API-Key': 'a' }, second: {} })).toBe(false);
  });
});

test('RFC 9111 §5.2.1.6, a request with no-transform gets no compression of ours', async () => {
  const { ask } = await site((req, res) =>
    res.writeHead(200, { ...FRESH, 'Content-Type': 'text/plain' }).end('text '.repeat(1000)),
  );
  await ask();
  const codingFor = async (requestHeaders) =>
    (await ask({ 'Accept-Encoding': 'gzip', ...requestHeaders })).headers['content-encoding'];
  expect([await codingFor(), await codingFor(cc('no-transform'))]).toEqual(['gzip', undefined]);
});

test("RFC 9211 §2, our member of Cache-Status follows an upstream cache's", async () => {
  const { ask } = await site({ ...FRESH, 'Cache-Status': 'upstream; hit' });
  await ask();
  expect((await ask()).headers['cache-status']).toBe('upstream; hit, x-cache; hit; ttl=60');
});

describe('cookies', () => {
  const COOKIE = { Cookie: 'id=a' };

  test("a request's cookie doesn't stop a response that states its lifetime", async () => {
    expect(await isReused(FRESH, { first: COOKIE, second: { Cookie: 'id=b' } })).toBe(true);
  });

  test.each(['max-age=0', 'no-cache', 'max-age=0, must-revalidate'])(
    'a page that was made for a cookie under %s is not kept for others to ask for',
    async (directives) => {
      const { ask } = await site(cc(directives, { ETag: '"a"' }));
      expect((await ask(COOKIE)).cache.detail).toBe('no-freshness');
      expect((await ask(cc('max-stale'))).cache.fwd).toBe('miss');
    },
  );

  test('no lifetime is guessed where a cookie came or went', async () => {
    const old = { 'Last-Modified': dateAt(-1000) };
    expect(await isReused(old, { first: COOKIE, second: {} })).toBe(false);
    expect(await isReused({ ...old, 'Set-Cookie': 'id=a' })).toBe(false);
  });

  test.each([
    [undefined, undefined],
    [['theme'], ['theme=dark']],
    [true, ['id=a', 'theme=dark']],
  ])('with cacheCookies: %j a hit sets %j', async (cacheCookies, expected) => {
    const { ask } = await site({ ...FRESH, 'Set-Cookie': ['id=a', 'theme=dark'] }, { cacheCookies });
    expect((await ask()).headers['set-cookie']).toEqual(['id=a', 'theme=dark']);
    const hit = await ask();
    expect([hit.body, hit.headers['set-cookie']]).toEqual(['run 1', expected]);
  });
});

describe('RFC 9111 §5.2.2, a cache MUST obey', () => {
  test.each([
    'no-store',
    'No-Store',
    'no-store="x"',
    'private',
    'PRIVATE',
    'private=""',
    'private="a", private',
    'a; private',
  ])('%s (§5.2.2.5, §5.2.2.7)', async (directive) => {
    expect(await isReused(cc(`public, max-age=60, ${directive}`))).toBe(false);
    expect(await isReused(cc(['public, max-age=60', directive]))).toBe(false);
  });

  test.each(['private', 'no-cache'])(
    '%s with a list, by leaving those fields out (§5.2.2.4, §5.2.2.7)',
    async (name) => {
      const { ask } = await site(
        cc(`max-age=60, ${name}="x-A, X-b"`, { 'X-A': '1', 'X-B': '2', 'X-C': '3' }),
      );
      expect((await ask()).headers).toMatchObject({ 'x-a': '1', 'x-b': '2' });
      const { body, headers } = await ask();
      expect([body, headers['x-a'], headers['x-b'], headers['x-c']]).toEqual([
        'run 1',
        undefined,
        undefined,
        '3',
      ]);
    },
  );

  test('must-understand, for which it SHOULD ignore no-store on a status that it knows (§5.2.2.3)', async () => {
    expect(await isReused(cc('max-age=60, no-store, must-understand'))).toBe(true);
    expect(await isReused(cc('max-age=60, no-store, must-understand'), { status: 599 })).toBe(false);
    expect(await isReused(cc('max-age=60, must-understand'), { status: 599 })).toBe(false);
  });

  test('no-transform, by not compressing (§5.2.2.6)', async () => {
    const text = 'text '.repeat(1000);
    const { ask } = await site((req, res) =>
      res.writeHead(200, cc('max-age=60, no-transform', { 'Content-Type': 'text/plain' })).end(text),
    );
    for (let round = 0; round < 5; round++)
      expect((await ask({ 'Accept-Encoding': 'gzip' })).body).toBe(text);
  });
});

test.each(['not-private', 'note="no-store, private"', 'immutable'])(
  'RFC 9111 §5.2.3, a cache MUST ignore the unknown directive %s',
  async (directive) => expect(await isReused(cc(`${directive}, max-age=60`))).toBe(true),
);

test('RFC 9111 §5.2, a proxy MUST pass directives through, both ways', async () => {
  const { ask, seen } = await site(cc('max-age=60, Odd="x"'));
  await ask(cc('no-cache, odd=y'));
  expect(seen[0].headers['cache-control']).toBe('no-cache, odd=y');
  expect((await ask()).headers['cache-control']).toBe('max-age=60, Odd="x"');
});

test('RFC 9111 §5.4, Pragma in a response means nothing', async () => {
  expect(await isReused({ ...FRESH, Pragma: 'no-cache' })).toBe(true);
});
