const { once } = require('node:events');
const { Readable } = require('node:stream');
const { pipeline } = require('node:stream/promises');
const { pageCache } = require('@x/page-cache');
const { serve } = require('../../../test/support/site');
const { gate, settle, until } = require('../../../test/support/waiting');
const { html, onEachFramework, PAGE, testCache } = require('./support');

onEachFramework((start, { build }) => {
  test('a second request is a hit, and each response says what happened', async () => {
    const site = await start((req, res) => html(res, PAGE));
    const [miss, hit] = [await site.get('/'), await site.get('/')];
    expect(miss.cacheStatus).toBe('x-cache; fwd=miss; stored');
    expect(hit.cacheStatus).toMatch(/^x-cache; hit; ttl=\d+$/);
    for (const { text, headers } of [miss, hit]) {
      expect(text).toBe(PAGE);
      expect(headers['content-length']).toBe(String(Buffer.byteLength(PAGE)));
      expect(headers['cache-control']).toBeUndefined();
    }
    expect(site.cache.stats().levels.page).toEqual({ hits: 1, misses: 1, sets: 1 });
  });

  test('a body of strings in any encoding and byte arrays is replayed byte for byte', async () => {
    const site = await start(async (req, res) => {
      const reused = Buffer.from('one');
      res.writeHead(200, 'Fine', ['X-Twice', 'a', 'X-Twice', 'b']);
      res.write('é', 'latin1');
      res.write('00ff', 'hex');
      res.write(new Uint8Array([9, 1, 2, 9]).subarray(1, 3));
      await new Promise((resolve) => res.write(reused, resolve));
      reused.write('two');
      res.write(reused);
      res.end('é', 'utf16le');
    });
    const expected = Buffer.from([0xe9, 0, 0xff, 1, 2, ...Buffer.from('onetwo'), 0xe9, 0]);
    for (const hit of [false, true]) {
      expect(await site.get('/')).toMatchObject({
        hit,
        raw: expected,
        statusMessage: 'Fine',
        headers: { 'x-twice': 'a, b' },
      });
    }
  });

  test('a piped body is stored', async () => {
    const site = await start((req, res) => pipeline(Readable.from([PAGE, PAGE, PAGE]), res));
    await site.get('/');
    expect(await site.get('/')).toMatchObject({ hit: true, text: PAGE.repeat(3) });
  });

  test('the methods of the response keep their callbacks, return values and errors', async () => {
    const [seen, ended] = [[], gate()];
    const site = await start((req, res) => {
      expect(() => res.write(7)).toThrow(/chunk/);
      seen.push(res.writeHead(200) === res, res.headersSent);
      expect(() => res.writeHead(200)).toThrow(/headers after they are sent/);
      seen.push(res.write('a', 'utf8', () => seen.push('written')));
      seen.push(res.end(ended.open) === res);
    });
    expect((await site.get('/')).text).toBe('a');
    await ended.promise;
    expect(seen).toEqual([true, true, true, true, 'written']);
  });

  test.each([
    ['in one piece', (res) => res.end('x'.repeat(3000))],
    ['in chunks', (res) => pipeline(Readable.from(Array(3).fill('x'.repeat(1000))), res)],
  ])('a body past the limit, %s, is delivered whole and not stored', async (_, send) => {
    const site = await start((req, res) => send(res), { maxBodySize: '2kb' });
    for (let time = 0; time < 2; time++)
      expect(await site.get('/')).toMatchObject({ hit: false, text: 'x'.repeat(3000) });
  });

  test('a client that reads nothing holds the handler back', async () => {
    const [chunk, total] = [Buffer.alloc(64 * 1024), 1000];
    let written = 0;
    const site = await start((req, res) =>
      pipeline(function* () {
        for (; written < total; written++) yield chunk;
      }, res),
    );
    const [response] = await once(site.open('/'), 'response');
    for (let last; last !== written; await settle()) last = written;
    expect(written).toBeLessThan(total / 2);
    let length = 0;
    for await (const piece of response) length += piece.length;
    expect(length).toBe(total * chunk.length);
  });

  test('server-sent events arrive as they are written, and nobody waits for them', async () => {
    const site = await start(
      (req, res, { run }) => {
        res.writeHead(200, { 'Content-Type': 'text/event-stream' }).flushHeaders();
        res.write(`data: ${run}\n\n`);
      },
      { using: { lockTimeout: '1h' } },
    );
    for (const run of [1, 2]) {
      const [response] = await once(site.open('/'), 'response');
      expect(response.headers['cache-status']).toBe('x-cache; fwd=miss; detail=stream');
      expect(String(await once(response, 'data'))).toBe(`data: ${run}\n\n`);
    }
  });

  test.each(['req', 'res'])('a handler that ends early when its %s closes stores nothing', async (which) => {
    const ended = gate();
    const site = await start((req, res, { run }) => {
      res.write('half');
      if (run > 1) res.end(' and half');
      else ({ req, res })[which].on('close', () => res.end() && ended.open());
    });
    const request = site.open('/');
    await once(request, 'response');
    request.destroy();
    await ended.promise;
    expect(await site.get('/')).toMatchObject({ hit: false, text: 'half and half' });
  });

  test('a body shorter than its declared length is not stored', async () => {
    const site = await start((req, res, { run }) =>
      html(res, 'whole', { 'Content-Length': run === 1 ? 50 : 5 }),
    );
    await expect(site.get('/')).rejects.toThrow('aborted');
    expect(await site.get('/')).toMatchObject({ hit: false, text: 'whole' });
  });

  test('a handler that fails once runs again', async () => {
    const site = await start((req, res, { run }) => {
      if (run === 1) throw new Error('once');
      res.end('fine');
    });
    expect(await site.get('/')).toMatchObject({
      status: 500,
      cacheStatus: 'x-cache; fwd=miss; detail=status',
    });
    expect(await site.get('/')).toMatchObject({ status: 200, hit: false, text: 'fine' });
  });

  test.each([404, 301, 204])('a %i that is cached on purpose replays as one', async (status) => {
    const site = await start((req, res) => res.writeHead(status, { Location: '/new' }).end(), {
      statuses: [status],
    });
    await site.get('/');
    expect(await site.get('/')).toMatchObject({ status, hit: true, headers: { location: '/new' } });
  });

  describe('on a cold cache', () => {
    const handler = (req, res) => {
      res.setHeader('ETag', '"v1"');
      if (req.headers['if-none-match'] === '"v1"') res.writeHead(304).end();
      else if (req.headers.range) res.writeHead(206, { 'Content-Range': 'bytes 0-1/5' }).end('wh');
      else res.end(req.method === 'HEAD' ? undefined : 'whole');
    };

    test('HEAD and Range leave nothing partial behind', async () => {
      const site = await start(handler);
      expect(await site.head('/')).toMatchObject({
        status: 200,
        cacheStatus: 'x-cache; fwd=miss; detail=head',
      });
      expect((await site.get('/', { range: 'bytes=0-1' })).text).toBe('wh');
      expect(await site.get('/')).toMatchObject({ status: 200, text: 'whole' });
      expect(await site.head('/')).toMatchObject({ hit: true, text: '', headers: { 'content-length': '5' } });
    });

    test('a conditional request gets its 304, and warms the cache', async () => {
      const site = await start(handler);
      expect(await site.get('/', { 'if-none-match': '"v1"' })).toMatchObject({ status: 304, text: '' });
      expect(await site.get('/')).toMatchObject({ status: 200, hit: true, text: 'whole' });
    });

    test('a 304 does not wait for a body that is too large to keep', async () => {
      const site = await start((req, res) => res.setHeader('ETag', '"v1"').write('x'.repeat(99)), {
        maxBodySize: 9,
      });
      expect((await site.get('/', { 'if-none-match': '"v1"' })).status).toBe(304);
    });
  });

  test('one middleware that a request reaches twice does not wait for itself', async () => {
    const { cache } = testCache({ lockTimeout: '1h' });
    const cached = pageCache({ cache });
    const site = await serve(build([cached, cached, (req, res) => res.end('page')]));
    expect((await site.get('/')).cacheStatus).toBe('x-cache; fwd=miss; stored');
    expect(await site.get('/')).toMatchObject({
      text: 'page',
      cacheStatus: expect.stringMatching(/^x-cache; hit; ttl=\d+$/),
    });
    await until(() => cache.stats().sets === 1);
    expect(cache.stats().levels.page).toEqual({ hits: 1, misses: 1, sets: 1 });
  });
});
