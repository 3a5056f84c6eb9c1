const { Readable } = require('node:stream');
const { gunzipSync } = require('node:zlib');
const { createCache } = require('@x/cache-core');
const { pageCache } = require('@x/page-cache');
const { remoteStore } = require('../../../../test/support/stores.js');
const { gate, settle, until } = require('../../../../test/support/waiting.js');
const { cc, serve, watchedCache } = require('./site.js');

const HOST = { Host: 'shop.test' };

/** Two servers, each with a cache of its own, on one remote store. */
async function fleet(options, handler, around) {
  const store = remoteStore(around);
  const { cache, clock, errors } = watchedCache({ store, timeout: 10_000 });
  const caches = [cache, createCache({ store, timeout: 10_000 }).on('error', () => {})];
  const servers = await Promise.all(
    caches.map((each) => {
      const pages = pageCache({ cache: each, ...options });
      return serve((req, res) => pages(req, res, () => handler(req, res)));
    }),
  );
  const [one, other] = servers.map(
    ({ ask }) =>
      (headers, more) =>
        ask({ ...HOST, ...headers }, more),
  );
  const stored = (count) => until(() => caches[0].stats().sets + caches[1].stats().sets === count);
  await one();
  await stored(1);
  return { one, other, stored, cache, clock, errors };
}

test.each([60, 'headers'])('one refresh runs in the fleet, with duration: %j', async (duration) => {
  const slow = gate();
  let runs = 0;
  const { one, other, stored, clock } = await fleet(
    { duration, staleWhileRevalidate: 'forever' },
    async (req, res) => {
      if (++runs > 1) await slow.promise;
      res.writeHead(200, cc('max-age=60')).end(`run ${runs}`);
    },
  );
  for (let round = 0; round < 5; round++) {
    clock.advance(round === 0 ? 65 : 0.5);
    expect((await Promise.all([one(), other()])).map(({ body }) => body)).toEqual(['run 1', 'run 1']);
  }
  slow.open();
  await stored(2);
  expect([(await one()).body, (await other()).body, runs]).toEqual(['run 2', 'run 2', 2]);
});

test('a page that one process validates is fresh in the other, and stays compressed', async () => {
  const text = 'text '.repeat(1000);
  const gzip = { 'Accept-Encoding': 'gzip' };
  const { one, other, stored, clock } = await fleet({ duration: 'headers' }, (req, res) => {
    if (req.headers['if-none-match'] === '"a"') return res.writeHead(304, { 'Set-Cookie': 'id=a' }).end();
    return res.writeHead(200, cc('max-age=60', { ETag: '"a"', 'Content-Type': 'text/plain' })).end(text);
  });
  clock.advance(65);
  const validated = await one(gzip);
  expect([String(gunzipSync(validated.bytes)), validated.cache['fwd-status']]).toEqual([text, 304]);
  await stored(2);
  const hit = await other(gzip);
  expect([hit.bytes, hit.cache.hit, hit.headers['set-cookie']]).toEqual([validated.bytes, true, undefined]);
  expect(await other({ Range: 'bytes=-5' })).toMatchObject({ status: 206, body: 'text ' });
});

test('an error of any size goes out whole where the page may no longer stand in', async () => {
  const chunk = Buffer.alloc(256 * 1024, 'e');
  let runs = 0;
  const started = await fleet({ staleIfError: 30, tags: ['posts'] }, async (req, res) => {
    if (++runs === 1) return void res.end('page');
    await started.cache.invalidate('posts');
    Readable.from(Array(20).fill(chunk)).pipe(res.writeHead(503));
  });
  started.clock.advance(65);
  const { status, bytes } = await started.one();
  expect([status, bytes.length]).toEqual([503, 20 * chunk.length]);
});

describe('the response to a write', () => {
  const handlerFor = (written) => (req, res) => {
    res.setHeader('Cache-Control', 'max-age=60').end(req.method);
    if (req.method === 'POST') written.open(res);
  };

  test('waits until other processes can see the purge', async () => {
    const [slow, written] = [gate(), gate()];
    let isSlow = false;
    const delay = async (name, args, proceed) => (
      isSlow && name !== 'get' && (await slow.promise),
      proceed()
    );
    const { one, other } = await fleet({ duration: 'headers' }, handlerFor(written), delay);
    isSlow = true;
    const posting = one({}, { method: 'POST' });
    const res = await written.promise;
    await settle();
    expect([res.headersSent, res.writableEnded]).toEqual([true, false]);
    slow.open();
    expect(await posting).toMatchObject({ body: 'POST', headers: { 'content-length': '4' } });
    expect((await other()).cache.fwd).toBe('miss');
  });

  test('goes out if the store fails, and the failure is reported', async () => {
    let isDown = false;
    const fail = (name, args, proceed) => (isDown ? Promise.reject(new Error('store down')) : proceed());
    const { one, errors } = await fleet({ duration: 'headers' }, handlerFor(gate()), fail);
    isDown = true;
    expect((await one({}, { method: 'POST' })).body).toBe('POST');
    expect(errors).toContainEqual(expect.stringContaining('store down'));
    isDown = false;
    expect((await one()).cache.fwd).toBe('miss');
  });
});
