const { gunzipSync } = require('node:zlib');
const { pageCache } = require('@x/page-cache');
const compression = require('compression');
const express = require('express');
const { until } = require('../../../../test/support/waiting.js');
const { cc, dateAt, serve, site, watchedCache } = require('./site.js');

const BODY = '0123456789';
const PAGE = cc('max-age=60', { ETag: '"a"', 'Last-Modified': dateAt(-10), 'Content-Type': 'text/plain' });

describe.each([60, 'headers'])('RFC 9110 §14, with duration: %j', (duration) => {
  async function stored(status = 200, headers = PAGE) {
    const started = await site((req, res) => res.writeHead(status, headers).end(BODY), {
      duration,
      statuses: [200, 404],
    });
    await started.ask();
    return started;
  }

  test.each([
    ['bytes=2-4', '234', 'bytes 2-4/10'],
    ['bytes=7-', '789', 'bytes 7-9/10'],
    ['bytes=-2', '89', 'bytes 8-9/10'],
    ['bytes=5-99', '56789', 'bytes 5-9/10'],
  ])('%s gets a 206 with the stored headers', async (Range, body, range) => {
    const { ask } = await stored();
    const headers = {
      'content-range': range,
      'content-length': String(body.length),
      etag: '"a"',
      'content-type': 'text/plain',
    };
    expect(await ask({ Range })).toMatchObject({
      status: 206,
      body,
      headers,
      cache: { hit: true },
      res: { statusMessage: 'Partial Content' },
    });
    expect(await ask()).toMatchObject({ status: 200, body: BODY });
  });

  test.each([{ 'If-Match': '"older"' }, { 'If-Unmodified-Since': dateAt(-99) }])(
    'a download that resumes with %j gets no part of another version',
    async (condition) => {
      const { ask, answer } = await stored();
      answer({}, 412);
      const resumed = await ask({ Range: 'bytes=5-', ...condition });
      expect(resumed).toMatchObject({ status: 412, cache: { fwd: 'bypass', detail: 'precondition' } });
    },
  );

  test('a part goes without the digest of the whole', async () => {
    const { ask } = await stored(200, { ...PAGE, 'Content-Digest': 'sha-256=:AA==:' });
    const { status, headers } = await ask({ Range: 'bytes=5-' });
    expect([status, headers['content-digest']]).toEqual([206, undefined]);
  });

  test('a range past the end gets a 416, which no other cache may keep', async () => {
    const { status, body, headers } = await (await stored()).ask({ Range: 'bytes=10-' });
    expect([status, body, headers['content-range'], headers['cache-control']]).toEqual([
      416,
      '',
      'bytes */10',
      'no-store',
    ]);
  });

  test.each([
    [{ 'If-Range': '"a"' }, 206],
    [{ 'If-Range': dateAt(-10) }, 206],
    [{ 'If-Range': '"b"' }, 200],
    [{ 'If-Range': 'W/"a"' }, 200],
    [{ 'If-Range': dateAt(0) }, 200],
    [{ 'If-Range': '"b"', Range: 'bytes=10-' }, 200],
    [{ 'If-None-Match': '"a"' }, 304],
    [{ Range: 'bytes=0-1,5-6' }, 200],
    [{ Range: 'bytes=x' }, 200],
  ])('with %j it is a %i', async (headers, status) => {
    const { ask } = await stored();
    const body = { 200: BODY, 206: '01', 304: '' }[status];
    expect(await ask({ Range: 'bytes=0-1', ...headers })).toMatchObject({
      status,
      body,
      cache: { hit: true },
    });
  });

  test('Range means nothing to HEAD, to a 404, or where the handler accepts none', async () => {
    const range = { Range: 'bytes=0-1' };
    expect((await (await stored()).ask(range, { method: 'HEAD' })).status).toBe(200);
    expect(await (await stored(404)).ask(range)).toMatchObject({ status: 404, body: BODY });
    expect((await (await stored(200, { ...PAGE, 'Accept-Ranges': 'none' })).ask(range)).body).toBe(BODY);
  });

  test.each(['before', 'after'])(
    'with compression() %s the cache, a part is of the plain bytes',
    async (place) => {
      const text = BODY.repeat(1000);
      const layers = [compression(), pageCache({ cache: watchedCache().cache, duration })];
      const app = express().use(place === 'before' ? layers : layers.reverse());
      const { ask } = await serve(app.get('/', (req, res) => res.set(PAGE).send(text)));
      const gzip = { 'Accept-Encoding': 'gzip' };
      await ask(gzip);
      const whole = await until(async () => {
        const hit = await ask(gzip);
        return hit.headers['content-encoding'] === 'gzip' && hit;
      });
      expect(String(gunzipSync(whole.bytes))).toBe(text);
      const part = await ask({ ...gzip, Range: 'bytes=5-5004' });
      expect(part).toMatchObject({ status: 206, body: text.slice(5, 5005), cache: { hit: true } });
      expect(part.headers['content-encoding']).toBeUndefined();
      // Resuming a compressed download with plain bytes would spoil it.
      expect((await ask({ ...gzip, Range: 'bytes=5-', 'If-Range': whole.headers.etag })).status).toBe(200);
    },
  );
});
