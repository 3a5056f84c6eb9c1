const { startRecipe } = require('../../../../test/support/recipes.js');
const { cc, serve, statusOf } = require('./site.js');

test('the proxy recipe hits, revalidates, and serves stale pages after the origin stops', async () => {
  const seen = [];
  const origin = await serve((req, res) => {
    const isCurrent = req.headers['if-none-match'] === '"a"';
    seen.push(`${req.url} ${isCurrent ? 304 : 200}`);
    // The proxy is another process, with a real clock, so the page that is to expire comes expired.
    const headers = cc('max-age=600', { ETag: '"a"', Age: req.url === '/old' ? '601' : '0' });
    res.writeHead(isCurrent ? 304 : 200, headers).end(isCurrent ? undefined : `page ${req.url}`);
  });
  const proxy = await startRecipe('proxy', { env: { ORIGIN: `http://127.0.0.1:${origin.port}` } });
  const get = async (path) => {
    const response = await fetch(proxy.url + path);
    return [response.status, await response.text(), statusOf(response.headers.get('cache-status'))];
  };
  try {
    expect(await get('/new')).toMatchObject([200, 'page /new', { fwd: 'miss', stored: true }]);
    expect(await get('/new')).toMatchObject([200, 'page /new', { hit: true }]);
    await get('/old');
    expect(await get('/old')).toMatchObject([200, 'page /old', { fwd: 'stale', 'fwd-status': 304 }]);
    expect(seen).toEqual(['/new 200', '/old 200', '/old 304']);

    origin.server.close().closeAllConnections();
    expect(await get('/old')).toMatchObject([
      200,
      'page /old',
      { 'fwd-status': 504, detail: 'stale-if-error' },
    ]);
    expect(await get('/old')).toMatchObject([200, 'page /old', { hit: true, detail: 'stale-if-error' }]);
    expect((await get('/other'))[0]).toBe(504);
  } finally {
    await proxy.stop();
  }
  expect(proxy.stderr()).toContain('Refreshing the page "/old" failed: the handler answered 504');
});
