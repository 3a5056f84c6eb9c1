const { once } = require('node:events');
const { pipeline } = require('node:stream/promises');
const compression = require('compression');
const session = require('express-session');
const { memoryStore } = require('@x/cache-core');
const { LIMITS } = require('@x/cache-core/internal');
const { raw } = require('@x/cache-core/internal/web');
const { remoteStore } = require('../../../test/support/stores');
const { gate, until } = require('../../../test/support/waiting');
const { html, middleware, onEachHost, PAGE } = require('./support');

const who = async (req) => req.headers['x-who'];
const as = (name, headers) => ({ 'x-who': name, ...headers });

const WAYS_TO_SEND = {
  'in one piece': (res, hole) => html(res, `${PAGE}9${hole('who')}9${PAGE}`),
  'after writeHead': (res, hole) =>
    res.writeHead(200, { 'Content-Type': 'text/html' }).end(`${PAGE}9${hole('who')}9${PAGE}`),
  'with the hole in a later chunk': (res, hole) => {
    res.setHeader('Content-Type', 'text/html').write(PAGE);
    res.end(`9${hole('who')}9${PAGE}`);
  },
  'with the marker split across chunks': (res, hole) =>
    pipeline([PAGE, ...`9${hole('who')}9`, PAGE], res.setHeader('Content-Type', 'text/html')),
  'in chunks of a declared length': (res, hole) => {
    const body = Buffer.from(`${PAGE}9${hole('who')}9${PAGE}`);
    res
      .writeHead(200, { 'Content-Type': 'text/html', 'Content-Length': body.length })
      .write(body.subarray(0, 99));
    res.end(body.subarray(99));
  },
};

onEachHost((start) => {
  describe.each(['alone', 'before', 'after'])('with compression() %s', (place) => {
    test.each(Object.keys(WAYS_TO_SEND))('a page sent %s is filled for each visitor', async (way) => {
      const mounted = place === 'alone' ? {} : { [place]: [compression()] };
      const site = await start((req, res, { hole }) => WAYS_TO_SEND[way](res, hole), {
        holes: { who },
        ...mounted,
      });
      for (const [name, coding] of [
        ['ann', 'gzip'],
        ['bob', 'br, gzip'],
        ['', 'gzip'],
        ['dee', 'identity'],
      ]) {
        const { text, hit, headers } = await site.get('/', as(name, { 'accept-encoding': coding }));
        expect(text).toBe(`${PAGE}9${name}9${PAGE}`);
        if (hit)
          expect([headers['cache-control'], headers['content-encoding']]).toEqual([
            'private',
            /gzip/.exec(coding)?.[0],
          ]);
      }
      expect(site.runs).toBe(1);
    });
  });

  test.each([
    ['text/html', '&lt;a&gt;&quot;&#39;$&amp;\\ <b>'],
    ['application/problem+json; charset=utf-8', '<a>\\"\'$&\\\\ <b>'],
    ['text/plain', '<a>"\'$&\\ <b>'],
    ['image/svg+xml', '&lt;a&gt;&quot;&#39;$&amp;\\ <b>'],
  ])('a value is escaped for %s, unless it is raw', async (type, expected) => {
    const holes = { text: () => '<a>"\'$&\\', bold: () => raw('<b>'), none: () => undefined };
    const site = await start(
      (req, res, { hole }) =>
        html(res, `${hole('text')} ${hole('bold')}${hole('none')}`, { 'Content-Type': type }),
      { holes },
    );
    for (const hit of [false, true]) expect(await site.get('/')).toMatchObject({ hit, text: expected });
  });

  test('the response is private, and its validator covers the filled bytes', async () => {
    const given = {
      ETag: '"shell"',
      'Last-Modified': new Date(0).toUTCString(),
      'Cache-Control': 'public, max-age=5',
      'CDN-Cache-Control': 'max-age=9',
    };
    const site = await start((req, res, { hole }) => html(res, hole('who'), given), { holes: { who } });
    const miss = await site.get('/', as('ann', { 'if-modified-since': given['Last-Modified'] }));
    const conditional = { 'if-none-match': miss.headers.etag };
    const [same, changed] = [
      await site.get('/', as('ann', conditional)),
      await site.get('/', as('bob', conditional)),
    ];
    expect([miss, same, changed].map(({ status, hit }) => [status, hit])).toEqual([
      [200, false],
      [304, true],
      [200, true],
    ]);
    for (const { headers } of [miss, same, changed]) {
      expect(headers['cache-control']).toBe('private, max-age=5');
      expect([headers['last-modified'], headers['cdn-cache-control']]).toEqual([undefined, undefined]);
    }
    expect((await site.get('/', as('ann', { ...conditional, cookie: 'sid=1' }))).status).toBe(304);
  });

  test("a cookie that a hole sets, itself or through the session, is each visitor's own", async () => {
    let count = 0;
    const csrf = (req, res) => {
      res.appendHeader('Set-Cookie', `csrf=${++count}`);
      return (req.session.token ??= count);
    };
    const before = [session({ secret: 'test', resave: false, saveUninitialized: false })];
    const site = await start((req, res, { hole }) => html(res, hole('csrf')), {
      holes: { csrf },
      before,
      shared: true,
    });
    const [miss, hit] = [await site.get('/'), await site.get('/')];
    expect(hit).toMatchObject({ hit: true, text: '2' });
    expect(hit.headers['set-cookie']).toEqual(['csrf=2', expect.stringContaining('connect.sid')]);
    for (const { headers, text } of [miss, hit])
      expect((await site.get('/', { cookie: headers['set-cookie'][1].split(';')[0] })).text).toBe(text);
  });

  test('holes are filled side by side, and may hold holes', async () => {
    const both = gate();
    const holes = {
      first: () => both.promise,
      second: (req, res) => (both.open('1'), raw(`<${res.hole('who')}>`)),
      who,
    };
    const site = await start((req, res, { hole }) => html(res, hole('first') + hole('second')), { holes });
    expect((await site.get('/', as('&'))).text).toBe('1<&amp;>');
  });

  test('another process fills a hole per row from its arguments, and misses if it lacks the function', async () => {
    const shared = memoryStore();
    const handler = (req, res, { hole }) =>
      html(res, [1, 2].map((id) => hole('row', id, { at: new Date(id) })).join());
    const row = (req, res, id, { at }) => `${id}@${at.getTime()}`;
    const using = () => ({ store: remoteStore(undefined, shared), timeout: '10s' });
    const one = await start(handler, { using: using(), holes: { row } });
    await one.get('/');
    await until(() => one.cache.stats().sets === 1);
    const other = await start(handler, { using: using(), holes: { row } });
    expect(await other.get('/')).toMatchObject({ hit: true, text: '1@1,2@2' });
    expect((await (await start((req, res) => res.end('old code'), { using: using() })).get('/')).text).toBe(
      'old code',
    );
  });

  describe('a hole that throws', () => {
    const risky = (req) => (req.headers['x-who'] ? 'fine' : Promise.reject(new Error('no name')));

    test("goes to the error handler on a miss and on a hit, and the error page's own hole is filled", async () => {
      const before = [middleware((req, res) => (res.hole = () => 'bye'))];
      const site = await start((req, res, { hole }) => html(res, PAGE + hole('risky')), {
        holes: { risky, footer: () => 'bye' },
        before,
        after: [compression()],
      });
      const failed = { status: 500, text: 'Sorry: no namebye' };
      expect(await site.get('/', { 'accept-encoding': 'gzip' })).toMatchObject(failed);
      expect(await site.get('/', as('ann'))).toMatchObject({ hit: false, text: `${PAGE}fine` });
      expect(await site.get('/', { 'accept-encoding': 'gzip' })).toMatchObject(failed);
      expect(site.runs).toBe(2);
    });

    test('is left empty on the error page', async () => {
      const site = await start((req, res, { hole }) => html(res, hole('footer')), {
        holes: { footer: risky },
      });
      expect(await site.get('/')).toMatchObject({ status: 500, text: 'Sorry: no name' });
    });

    test('breaks a streamed response off', async () => {
      const site = await start((req, res, { hole }) => res.write('start', () => res.end(hole('risky'))), {
        holes: { risky },
      });
      await expect(site.get('/')).rejects.toThrow(/aborted|NGHTTP2_INTERNAL_ERROR/);
      expect(await site.get('/', as('ann'))).toMatchObject({ hit: false, text: 'startfine' });
    });
  });

  test.each([false, true])(
    'a slow hole holds a stream back, which then goes on (compression: %s)',
    async (compressed) => {
      const [slow, chunk, total] = [gate(), 'x'.repeat(10_000), 300];
      let written = 0;
      const site = await start(
        (req, res, { hole }) =>
          pipeline(
            function* () {
              yield hole('slow');
              for (; written < total; written++) yield chunk;
            },
            res.setHeader('Content-Type', 'text/html'),
          ),
        { holes: { slow: () => slow.promise }, after: compressed ? [compression()] : [] },
      );
      const response = site.get('/', { 'accept-encoding': 'gzip' });
      await until(() => written > 0);
      expect(written).toBeLessThan(20);
      slow.open('late');
      expect((await response).text).toHaveLength(4 + total * chunk.length);
    },
  );

  test('events with holes arrive as they pass', async () => {
    const site = await start(
      (req, res, { hole }) =>
        res.setHeader('Content-Type', 'text/event-stream').write(`data: ${hole('who')}\n\n`),
      { holes: { who } },
    );
    const [response] = await once(site.open('/', as('ann')), 'response');
    expect(String(await once(response, 'data'))).toBe('data: ann\n\n');
  });

  test('no marker leaves in a header, or when it has lost its end', async () => {
    const site = await start(
      (req, res, { hole }) => html(res, `(${hole('who').slice(0, 40)})`, { 'X-Who': `(${hole('who')})` }),
      { holes: { who } },
    );
    expect(await site.get('/', as('ann'))).toMatchObject({ text: '()', headers: { 'x-who': '()' } });
    expect(site.warnings.map(({ code }) => code)).toEqual(['hole-in-header']);
    expect((await site.get('/')).hit).toBe(false);
  });

  test('a hole that the body does not use changes nothing', async () => {
    const site = await start((req, res, { hole }) => hole('who') && html(res, 'plain', { ETag: '"v1"' }), {
      holes: { who },
      enabled: false,
    });
    const { status, headers } = await site.get('/', { 'if-none-match': '"v1"' });
    expect([status, headers.etag, headers['cache-control']]).toEqual([304, '"v1"', undefined]);
  });

  test("a page is not stored when later middleware rewrites a body that has a visitor's values", async () => {
    const shout = middleware((req, res) => {
      const { end } = res;
      res.end = (body) => end.call(res, String(body).toUpperCase());
    });
    const site = await start((req, res, { hole }) => html(res, `hi ${hole('who')}`), {
      holes: { who },
      after: [shout],
    });
    for (const name of ['ann', 'bob'])
      expect((await site.get('/', as(name))).text).toBe(`HI ${name.toUpperCase()}`);
    expect(site.warnings.map(({ code }) => code)).toEqual(['transformed']);
  });

  test('past the limit on holes, the page is served uncached', async () => {
    const rows = Array.from({ length: LIMITS.holesPerResponse + 1 }, (_, row) => row);
    const site = await start((req, res, { hole }) => html(res, rows.map((row) => hole('row', row)).join()), {
      holes: { row: (req, res, row) => row },
    });
    expect(await site.get('/')).toMatchObject({
      text: rows.join(),
      cacheStatus: 'x-cache; fwd=miss; detail=too-many-holes',
    });
  });

  test.each([
    ['an unknown name', ['nobody'], 'There is no hole named "nobody"'],
    ['a function as an argument', ['who', [() => {}]], 'must be plain data, but has a function at 0.0'],
  ])('%s is an error that names it', async (_, args, message) => {
    const site = await start((req, res, { hole }) => hole(...args), { holes: { who } });
    expect((await site.get('/')).text).toContain(message);
  });
});
