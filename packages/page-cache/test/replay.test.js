const cors = require('cors');
const { fakeClock } = require('../../../test/support/clock');
const { html, middleware, onEachFramework, PAGE } = require('./support');

const MODIFIED = 'Mon, 01 Jan 2024 00:00:00 GMT';

onEachFramework((start) => {
  test("a hit carries this request's values from earlier middleware, and the handler's from the store", async () => {
    let id = 0;
    const earlier = middleware((req, res) => {
      res.setHeader('X-Request-Id', ++id).setHeader('Link', `</${id}>`).setHeader('X-Gone', 'yes');
    });
    const site = await start(
      (req, res, { run }) => {
        res.appendHeader('Link', '</style>').removeHeader('X-Gone');
        html(res, 'page', { 'X-Run': run });
      },
      { before: [cors({ origin: true }), earlier] },
    );
    await site.get('/', { origin: 'https://a.test' });
    await site.get('/', { origin: 'https://a.test' });
    const { hit, headers } = await site.get('/', { origin: 'https://a.test' });
    expect(hit).toBe(true);
    expect(headers).toMatchObject({
      'x-request-id': '3',
      link: '</3>, </style>',
      'x-run': '1',
      vary: 'Origin',
    });
    expect(headers['x-gone']).toBeUndefined();
    const other = await site.get('/', { origin: 'https://b.test' });
    expect(other.headers['access-control-allow-origin']).toBe('https://b.test');
  });

  test.each([
    [{ 'if-none-match': '"v1"' }, 304],
    [{ 'if-none-match': 'W/"v0", W/"v1"', 'cache-control': 'no-cache' }, 304],
    [{ 'if-modified-since': MODIFIED }, 304],
    [{ 'if-none-match': '"v0"', 'if-modified-since': MODIFIED }, 200],
    [{ 'if-modified-since': 'some day' }, 200],
  ])('a hit answers %j with %i', async (conditions, status) => {
    const kept = { etag: '"v1"', 'cache-control': 'max-age=5', vary: 'Accept-Language, Accept-Encoding' };
    const site = await start((req, res) => html(res, PAGE, { ...kept, 'Last-Modified': MODIFIED }));
    await site.get('/');
    const response = await site.get('/', conditions);
    expect(response).toMatchObject({ hit: true, status, text: status === 304 ? '' : PAGE, headers: kept });
    const ofBody = Object.keys(response.headers).filter((name) => name.startsWith('content-'));
    expect(ofBody).toHaveLength(status === 304 ? 0 : 2);
  });

  test("a client can't force a miss", async () => {
    const site = await start((req, res) => res.end('page'));
    await site.get('/');
    expect(
      (await site.get('/', { 'cache-control': 'no-cache, no-store, max-age=0', pragma: 'no-cache' })).hit,
    ).toBe(true);
  });

  test('cacheHeaders keeps the listed headers, and those that the body needs', async () => {
    const site = await start((req, res) => html(res, 'page', { 'X-Kept': 'a', 'X-Dropped': 'b' }), {
      cacheHeaders: ['x-KEPT'],
    });
    await site.get('/');
    const { headers } = await site.get('/');
    expect(headers).toMatchObject({ 'x-kept': 'a', 'content-type': 'text/html; charset=utf-8' });
    expect(headers['x-dropped']).toBeUndefined();
  });

  test("an upstream cache's status comes before ours", async () => {
    const site = await start((req, res) => html(res, 'page', { 'Cache-Status': 'origin; hit' }), {
      duration: 'forever',
    });
    expect((await site.get('/')).cacheStatus).toBe('origin; hit, x-cache; fwd=miss; stored');
    expect((await site.get('/')).cacheStatus).toBe('origin; hit, x-cache; hit');
  });

  test.each([
    [undefined, 60],
    ['2m', 120],
    [async (req) => req.url.length, 6],
  ])('with the duration %p a page lasts %i seconds', async (duration, seconds) => {
    const clock = fakeClock();
    const site = await start((req, res) => res.end('page'), { duration });
    await site.get('/short');
    clock.advance(seconds - 1);
    expect((await site.get('/short')).cacheStatus).toBe('x-cache; hit; ttl=1');
    clock.advance(1);
    expect((await site.get('/short')).hit).toBe(false);
  });

  describe('the hooks', () => {
    test('pass a copy of data from the miss to each hit', async () => {
      const site = await start((req, res) => res.end('page'), {
        beforeCacheResponse: async () => ({ at: new Date(5), hits: 0 }),
        afterRestoreResponse: async (req, res, data) =>
          res.setHeader('X-Data', `${data.at.getTime()} ${++data.hits}`),
      });
      expect((await site.get('/')).headers['x-data']).toBeUndefined();
      for (let time = 0; time < 2; time++) expect((await site.get('/')).headers['x-data']).toBe('5 1');
    });

    test.each([
      ['answers false', () => false, 0],
      ['answers false later', async () => false, 0],
      ['throws', () => JSON.parse('{'), 2],
      ['rejects', async () => JSON.parse('{'), 2],
      ["gives what can't be stored", () => () => {}, 2],
    ])('store nothing if beforeCacheResponse %s', async (_, beforeCacheResponse, errors) => {
      const site = await start((req, res) => res.end('page'), { beforeCacheResponse });
      for (let time = 0; time < 2; time++)
        expect(await site.get('/')).toMatchObject({ hit: false, text: 'page' });
      expect(site.errors).toHaveLength(errors);
    });

    test('give an error in afterRestoreResponse to the error handler, with clean headers', async () => {
      const site = await start((req, res) => html(res, PAGE, { 'Cache-Control': 'max-age=9' }), {
        afterRestoreResponse: () => Promise.reject(new Error('no')),
      });
      await site.get('/');
      const response = await site.get('/', { 'accept-encoding': 'gzip' });
      expect(response).toMatchObject({
        status: 500,
        statusMessage: 'Internal Server Error',
        text: 'Sorry: no',
      });
      expect(response.headers['cache-control']).toBeUndefined();
    });
  });
});
