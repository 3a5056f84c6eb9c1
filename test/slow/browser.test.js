const { randomBytes } = require('node:crypto');
const compression = require('compression');
const express = require('express');
const helmet = require('helmet');
const { createCache } = require('@x/cache-core');
const { dynamic, fragmentCache, raw } = require('@x/fragment');
const { pageCache } = require('@x/page-cache');
const { launchBrowser } = require('../support/browser');
const { describeWith } = require('../support/programs');
const { serve } = require('../support/site');
const { gate } = require('../support/waiting');

const ADVICE = 'Buy <b>this</b> & </template><script>alert(1)</script> ☕';
const ROWS = '<tr id="row"><td>One</td></tr><tr><td>Two</td></tr>';

const pageWith = (advice, rows) => `<!doctype html>
<html lang="en"><head><title>Shop</title><link rel="icon" href="data:,"></head>
<body>
  <h1>Shop</h1>
  <p id="advice">Today: ${advice}!</p>
  ${'<p>Some words.</p>'.repeat(100)}
  <table>${rows}<tr><td>Total</td></tr></table>
  <footer>Again: ${advice}</footer>
</body></html>
`;

describeWith('chromium', 'deferred holes in a browser, under helmet', () => {
  let browser;
  beforeAll(async () => (browser = await launchBrowser()), 120_000);
  afterAll(() => browser?.close());

  test.each([
    ['plain', [], [], false],
    ['with compression() before the cache', [compression()], [], true],
    ['with compression() after the cache', [], [compression()], true],
  ])(
    '%s: the page shows first, each hole when it is ready, and the end is the uncached page',
    async (_, before, after, compress) => {
      const cache = createCache();
      let gates;
      const holes = {
        advice: { fill: () => gates.advice.promise, fallback: 'Thinking…', defer: true },
        rows: { fill: () => gates.rows.promise, fallback: raw('<tr><td>Loading…</td></tr>'), defer: true },
      };
      const scriptSrc = [(req, res) => `'nonce-${res.locals.cspNonce}'`];
      const app = express()
        .use((req, res, next) => ((res.locals.cspNonce = randomBytes(16).toString('base64')), next()))
        .use(helmet({ contentSecurityPolicy: { directives: { scriptSrc } } }))
        .get('/uncached', (req, res) =>
          res.send(pageWith(ADVICE.replaceAll('&', '&amp;').replaceAll('<', '&lt;'), ROWS)),
        )
        .use(...before, fragmentCache({ cache, dynamic: holes, nonce: (req, res) => res.locals.cspNonce }))
        .use(pageCache({ cache, compress }), ...after)
        .get('/', (req, res) => res.send(pageWith(dynamic('advice'), dynamic('rows'))));
      const page = await browser.newPage({ baseURL: `http://127.0.0.1:${(await serve(app)).port}` });
      const complaints = [];
      page
        .on('console', (message) => complaints.push(message.text()))
        .on('pageerror', (error) => complaints.push(error));
      await page.goto('/uncached');
      const uncached = await page.content();

      for (const status of ['; stored', '; hit']) {
        gates = { advice: gate(), rows: gate() };
        const headers = (await page.goto('/', { waitUntil: 'commit' })).headers();
        expect([headers['cache-status'], 'content-encoding' in headers]).toEqual([
          expect.stringContaining(status),
          compress,
        ]);
        await page.getByText('Again: Thinking…').waitFor();
        await page.getByText('Loading…').waitFor();
        gates.rows.open(raw(ROWS));
        await page.locator('#row').waitFor();
        expect(await page.textContent('#advice')).toBe('Today: Thinking…!');
        gates.advice.open(ADVICE);
        await page.waitForLoadState('load');
        expect(await page.content()).toBe(uncached);
      }
      expect(complaints).toEqual([]);
      await Promise.all([page.close(), cache.close()]);
    },
    60_000,
  );
});
