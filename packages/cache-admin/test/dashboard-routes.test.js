const { createHash } = require('node:crypto');
const { coreOf, REASONS } = require('@x/cache-core/internal');
const { labelOf } = require('../dist/dashboard/activity/labels');
const { startSite } = require('./support/site');

/** Makes each run of a handler take 40 ms. */
function slowHandler(handler) {
  let now = 0;
  jest.spyOn(performance, 'now').mockImplementation(() => now);
  return (req, res) => ((now += 40), handler(req, res));
}

test('a route shows its hits, why it missed, what invalidates and splits it, and the time saved', async () => {
  const show = slowHandler((req, res) => res.send(`${req.get('x-currency')} ${req.get('x-same')}`));
  const site = await startSite({
    tags: ['often', 'seldom'],
    addRoutes: (app) => app.get('/posts/:id', show),
  });
  for (const tag of ['seldom', 'often', 'often']) {
    await site.get('/posts/1');
    await site.cache.invalidate(tag);
  }
  for (let time = 0; time < 4; time++) await site.get('/posts/1');
  await site.get('/posts/1', { 'x-currency': 'EUR' });
  const text = await site.read();
  expect(text).toMatch(
    /\/posts\/:id 3 5 0 miss: invalidated ×3 .* miss: absent ×1 .* miss: variant ×1 .* Invalidated most by often ×2 seldom ×1 Split by header.x-currency ×1 120 ms/,
  );
  expect(text).toContain('3 hits, 5 misses, at all levels together Handler time saved 120 ms');
  expect(text).not.toMatch(/Shadow mode|Recent mismatches/);
});

test('every row gives the cause and the fix', async () => {
  const site = await startSite({
    addRoutes: (app) =>
      app
        .get(['/gone', '/lost'], (req, res) => res.sendStatus(404))
        .get(['/form', '/cart'], (req, res) => res.cookie('a', 'b').send('page')),
  });
  for (const path of ['/gone', '/lost', '/form', '/cart']) await site.get(path);
  const text = await site.read();
  for (const path of ['/gone', '/lost'])
    expect(text).toMatch(
      new RegExp(
        `${path} 0 1 0 not stored: status ×1 [^/]* only 200 is stored. To store it too, [^/]* Status 404 ×1`,
      ),
    );
  for (const path of ['/form', '/cart'])
    expect(text).toMatch(
      new RegExp(`${path} 0 1 0 not stored: set-cookie ×1 The handler set a cookie[^/]* in cacheCookies`),
    );
});

test('every reason that a page can have comes with a fix', () => {
  const ofPages = Object.entries(REASONS).filter(
    ([, { group }]) => !['fragment', 'data', 'cdn'].includes(group),
  );
  expect(ofPages.filter(([, { fix }]) => !fix).map(([reason]) => reason)).toEqual([]);
});

test('it says that routes with no page cache are not listed', async () => {
  const site = await startSite();
  await site.get('/uncached');
  expect(await site.read()).toMatch(
    /0 not stored, on routes that have a page cache .* Routes that have no page cache aren't listed/,
  );
});

test('in shadow mode it opens with the gain and what would have been wrong, and marks the difference', async () => {
  let price = 12;
  const show = slowHandler((req, res) => res.send(`<p>Now only ${price} euros, while stocks last</p>`));
  const site = await startSite({ shadow: true, addRoutes: (app) => app.get('/posts/:id', show) });
  for (let time = 0; time < 3; time++) await site.get('/posts/1?key=secret');
  await site.get('/posts/1', { cookie: 'sid=1' });
  expect(await site.read()).toMatch(
    /Shadow mode .* Would have been hits 50% 2 of 4 requests Would have saved 80 ms of handler time Would have been wrong None of 2 responses compared .* Handler time saved 0 ms/,
  );
  price = 900;
  await site.get('/posts/1?key=secret');
  const text = await site.read();
  expect(text).toContain('Would have been wrong 1 of 3 responses compared');
  expect(text).toContain(
    '/posts/1?… on /posts/:id Stored <p>Now only |12| euros, while stocks last</p> Fresh <p>Now only |900| euros',
  );
});

test('the page stays small under a flood of URLs, tags, inputs and mismatches, and keeps the busy ones', async () => {
  const site = await startSite();
  const { events } = coreOf(site.cache);
  const long = 'long name '.repeat(100);
  for (let index = 0; index < 5000; index++) {
    for (const [route, name] of [
      [`/${index}/${long}`, `${index} ${long}`],
      ['/busy', `${index} ${long}`],
      ['/busy', 'hot'],
    ]) {
      events.count('miss', { level: 'page', key: route, route, cause: 'invalidated', tag: name });
      events.announce('split', { route, inputs: [name, '__proto__'] });
    }
    events.announce('compare', { route: `/${index}`, shadow: false, differs: true });
    events.announce('mismatch', { route: `/${index}`, key: long, stored: 'a', fresh: 'b' });
  }
  const text = await site.read();
  expect(text.length).toBeLessThan(40_000);
  expect(text).toMatch(/\/busy 0 10,000 0 .* by hot ×5,000 .* Split by __proto__ ×10,000 hot ×5,000/);
  expect(text).toContain('5,000 mismatches in 5,000 comparisons');
});

describe('a long name', () => {
  test.each([
    'Product-Category-12',
    '/products/Phone-15-Pro-Max-256GB',
    '/products/iPhone15ProMax256GB',
    '/p/Samsung_Galaxy_S24_Ultra_SM-S928B',
    '/p/RTX-4090-Founders-Edition',
    '/p/windows11professional',
    'OrderConfirmationEmailTemplate2',
    'FEATURE_FLAG_NEW_CHECKOUT_V2',
    '/blog/2030-01-15-HTML5-CSS3-ES2015-Guide',
    '/wiki/Straftatbestand_Schwarzarbeit_2019',
    'table:public.order_items_2030_q1',
  ])('such as %s is shown', (name) => expect(labelOf(name)).toBe(name));

  test.each([
    ['hex', 16],
    ['hex', 32],
    ['base64url', 22],
    ['base64url', 43],
  ])('that is random %s of %i characters is hidden, all but always', (encoding, length) => {
    const tokens = Array.from({ length: 2000 }, (_, seed) =>
      createHash('sha256').update(`${seed}`).digest(encoding).slice(0, length),
    );
    const shown = tokens.filter((token) => labelOf(`/reset/${token}`).includes(token));
    expect(shown.length).toBeLessThanOrEqual(length < 32 ? 20 : 0);
  });
});
