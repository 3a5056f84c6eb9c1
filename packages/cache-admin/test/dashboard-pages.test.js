const { cacheDashboard } = require('@x/cache-admin');
const { createCache } = require('@x/cache-core');
const { pageCache } = require('@x/page-cache');
const express = require('express');
const request = require('supertest');

function createApp(options) {
  const cache = createCache();
  const app = express().use(pageCache({ cache, ...options }));
  app.use('/admin', cacheDashboard({ cache, authorize: (req) => req.get('x-admin') === 'yes' }));
  app.get('/cart', (req, res) => res.set('Cache-Control', 'private').send('secret body'));
  app.use((req, res) => res.send('secret body'));
  const dashboard = async () =>
    (await request(app).get('/admin').set('x-admin', 'yes')).text.replace(/(<[^>]*>|\s)+/g, ' ');
  return { app, dashboard };
}

test.each([{}, { shared: true, statuses: [200, 403] }, { duration: 'headers' }])(
  'is never stored by a page cache with %j',
  async (options) => {
    const { app } = createApp(options);
    const server = app.listen(0, '127.0.0.1');
    await new Promise((resolve) => server.once('listening', resolve));
    try {
      for (const [admin, status] of [
        ['yes', 200],
        ['no', 403],
        ['yes', 200],
      ]) {
        await request(server).get('/admin').set('x-admin', admin).expect(status);
      }
    } finally {
      server.close();
    }
  },
);

test('ranks the routes by what they leave uncached, and says why', async () => {
  const { app, dashboard } = createApp();
  const get = (path) => request(app).get(path).set('Host', 'app.test');
  for (let time = 0; time < 3; time++) await get('/account').set('Cookie', 'sid=1');
  for (let time = 0; time < 2; time++) await get('/cart');
  for (let time = 0; time < 5; time++) await get('/');
  expect(await dashboard()).toMatch(
    /\/account 0 0 3 bypass: cookie ×3 The request has a cookie.*set shared.*\/cart 0 2 0 not stored: private ×2 The .*\/ 4 1 0 miss/,
  );
});

test('shows no body, query, cookie or token', async () => {
  const { app, dashboard } = createApp();
  await request(app).get('/search?key=secret');
  await request(app).get('/me').set('Authorization', 'Bearer secret').set('Cookie', 'sid=secret');
  await request(app).get('/reset/secret0123456789abcdef');
  const text = await dashboard();
  for (const route of ['/search', '/me', '/reset/…']) expect(text).toContain(` ${route} `);
  expect(text).not.toContain('secret');
});

test('passes over the paths that the app has left out', async () => {
  const { app, dashboard } = createApp({ except: ['/admin', '/assets/*'] });
  await request(app).get('/assets/logo.png');
  expect(await dashboard()).toMatch(/Uncached pages 0 .*No page has missed or bypassed/);
});
