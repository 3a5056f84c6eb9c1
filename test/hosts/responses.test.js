const { createReadStream } = require('node:fs');
const { Readable } = require('node:stream');
const { createCache } = require('@x/cache-core');
const { dynamic, fragment, fragmentCache } = require('@x/fragment');
const { httpCache } = require('@x/http-cache');
const { pageCache } = require('@x/page-cache');
const stoppable = require('stoppable');
const { fakeClock } = require('../support/clock');
const { FRAMEWORKS, HOSTS } = require('../support/frameworks');
const { serve } = require('../support/site');
const { until } = require('../support/waiting');

let cache, said;
beforeEach(() => {
  said = [];
  cache = createCache()
    .on('warning', ({ code }) => said.push(code))
    .on('error', ({ message }) => said.push(message));
});
afterEach(() => cache.close());

const holes = () => fragmentCache({ cache, dynamic: { who: (req) => req.headers['x-who'] } });
const sending = (headers) => (req, res) => res.writeHead(200, headers).end('page');

describe.each(HOSTS)('on %s', (_, build) => {
  const start = (...steps) => serve(build(steps));

  describe('a hit on a page that is 50 s old', () => {
    const onTheWayOut = (req, res, next) => {
      const { writeHead } = res;
      res.writeHead = (...args) => writeHead.apply(res.setHeader('Cache-Control', 'max-age=60'), args);
      next();
    };
    test.each([
      ["the handler's max-age", [], [sending({ 'Cache-Control': 'public, max-age=60' })], '50'],
      ['s-maxage', [], [sending({ 'Cache-Control': 's-maxage=60' })], '50'],
      ["a CDN's lifetime", [], [sending({ 'CDN-Cache-Control': 'max-age=60' })], '50'],
      ["an upstream cache's Age", [], [sending({ 'Cache-Control': 'max-age=60', Age: '7' })], '57'],
      ['a later httpCache', [], [httpCache(), sending()], '50'],
      ["earlier middleware's max-age", [onTheWayOut], [sending()], '50'],
      ['no lifetime', [], [sending()], undefined],
    ])('has the right Age for %s', async (_, before, after, age) => {
      const clock = fakeClock();
      const site = await start(...before, pageCache({ cache, duration: 60 }), ...after);
      await site.get('/');
      clock.advance(50);
      const { hit, headers } = await site.get('/');
      expect([hit, headers.age]).toEqual([true, age]);
    });
  });

  test('a hit names a download as the miss did', async () => {
    const name = 'attachment; filename="März.csv"';
    const site = await start(pageCache({ cache }), (req, res) =>
      createReadStream(__filename).pipe(res.setHeader('Content-Disposition', name)),
    );
    for (const hit of [false, true])
      expect(await site.get('/')).toMatchObject({ hit, headers: { 'content-disposition': name } });
  });

  test("holes and fragments work in the request's own events", async () => {
    const site = await start(holes(), (req, res) => {
      let text = '';
      req.on('data', () => (text = dynamic('who')));
      req.on('end', async () => res.end(text + (await fragment('box', () => dynamic('who')))));
    });
    expect((await site.post('/', 'x'.repeat(200_000), { 'x-who': 'ann' })).text).toBe('annann');
  });

  test("and in the response's drain", async () => {
    const site = await start(holes(), (req, res) => {
      res.once('drain', () => res.end(dynamic('who'))).write('x'.repeat(200_000));
    });
    expect((await site.get('/', { 'x-who': 'ann' })).text.slice(-4)).toBe('xann');
  });

  test('a write that bypasses the holes still sends its head', async () => {
    const early = (req, res, next) => {
      res.endEarly = res.end;
      next();
    };
    const site = await start(early, holes(), (req, res) => {
      res.statusCode = 503;
      res.setHeader('X-Why', 'late').endEarly('sorry');
    });
    expect(await site.get('/')).toMatchObject({ status: 503, text: 'sorry', headers: { 'x-why': 'late' } });
  });

  test('a stored page stands in for an error, whole and once', async () => {
    const clock = fakeClock();
    let status = 200;
    const site = await start(pageCache({ cache, duration: 1, staleIfError: 60 }), (req, res) =>
      Readable.from([`status ${status}`]).pipe(res.writeHead(status)),
    );
    await site.get('/');
    status = 500;
    clock.advance(2);
    expect(await site.get('/')).toMatchObject({ status: 200, text: 'status 200' });
  });
});

test.each(FRAMEWORKS)('on %s, background refreshes leave no socket in stoppable', async (_, build) => {
  const clock = fakeClock();
  const site = await serve(build([pageCache({ cache, duration: 1, staleWhileRevalidate: 60 }), sending()]));
  stoppable(site.server);
  await site.get('/');
  for (let round = 2; round < 5; round++) {
    clock.advance(2);
    expect((await site.get('/')).hit).toBe(true);
    await until(() => cache.stats().sets === round);
  }
  await until(() => site.server._pendingSockets.size === 0, { attempts: 300 });
  expect(said).toEqual([]);
});
