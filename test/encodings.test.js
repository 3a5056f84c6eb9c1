// Other people's decoders read what the page cache compresses, and above all what it stitches together.
const { execFile } = require('node:child_process');
const { promisify } = require('node:util');
const express = require('express');
const { createCache } = require('@x/cache-core');
const { dynamic, fragmentCache } = require('@x/fragment');
const { pageCache } = require('@x/page-cache');
const { launchBrowser } = require('./support/browser');
const { describeWith, findProgram } = require('./support/programs');
const { serve } = require('./support/site');

const TEXT = Array.from({ length: 4000 }, (_, index) => `Zeile ${(index * 7919) % 10007} ä`).join(' ');
const around = (hole) => `${hole} ${TEXT} ${hole} ${TEXT} ${hole}`;

/** A site whose two pages are in the cache. */
async function warmSite() {
  const cache = createCache();
  const site = await serve(
    express()
      .use(pageCache({ cache }), fragmentCache({ cache, dynamic: { who: (req) => req.headers['x-name'] } }))
      .get('/plain', (req, res) => res.send(around('nobody')))
      .get('/holes', (req, res) => res.send(around(dynamic('who')))),
  );
  const host = `127.0.0.1:${site.port}`;
  for (const path of ['/plain', '/holes']) await site.get(path, { host, 'x-name': 'first' });
  return `http://${host}`;
}

const CASES = [
  ['/plain', 'gzip', around('nobody')],
  ['/plain', 'br', around('nobody')],
  ['/holes', 'gzip', around('second')],
];

describeWith('curl', 'curl decodes a hit', () => {
  test.each(CASES)('of %s in %s', async (path, coding, expected) => {
    const headers = ['-H', `Accept-Encoding: ${coding}`, '-H', 'X-Name: second'];
    const args = ['-q', '-sSi', '--compressed', '--noproxy', '*', ...headers, (await warmSite()) + path];
    const [head, body] = (await promisify(execFile)(findProgram('curl'), args)).stdout.split('\r\n\r\n');
    expect(head).toContain(`Content-Encoding: ${coding}`);
    expect(head).toContain('x-cache; hit');
    expect(body).toBe(expected);
  });
});

describeWith('chromium', 'Chromium decodes a hit', () => {
  let browser;
  beforeAll(async () => (browser = await launchBrowser()));
  afterAll(() => browser?.close());

  // It accepts both codings, and gets brotli wherever the page has no holes.
  test.each(CASES.slice(1))('of %s in %s', async (path, coding, expected) => {
    const page = await browser.newPage({ extraHTTPHeaders: { 'x-name': 'second' } });
    const response = await page.goto((await warmSite()) + path);
    expect(response.headers()).toMatchObject({
      'content-encoding': coding,
      'cache-status': expect.stringContaining('x-cache; hit'),
    });
    expect(await page.textContent('body')).toBe(expected);
    await page.close();
  });
});
