const { once } = require('node:events');
const { get } = require('node:http');
const { cacheDashboard } = require('@x/cache-admin');
const { createCache } = require('@x/cache-core');
const { coreOf } = require('@x/cache-core/internal');
const { pageCache } = require('@x/page-cache');
const express = require('express');
const helmet = require('helmet');
const { launchBrowser } = require('../../../test/support/browser');
const { describeWith } = require('../../../test/support/programs');
const { HOST } = require('../../../test/support/server-process');
const { until } = require('../../../test/support/waiting');

const MARKUP_PATH = '/"><img/src=x/onerror=alert(1)>';
const MARKUP_TAG = '</code><script>alert(1)</script> & "quotes"';

const MARKUP_INPUT = '<img src=x onerror=alert(1)>';

describeWith('chromium', 'the dashboard in Chromium, under helmet and a page cache', () => {
  let browser, page, servers, origin, complaints, requested, cache;

  async function listen(app) {
    const server = app.listen(0, HOST);
    servers.push(server);
    await once(server, 'listening');
    return `http://${HOST}:${server.address().port}`;
  }

  /** Sends the path as it is, and answers whether it was a hit. */
  async function isHit(path, headers) {
    const [response] = await once(get(origin, { path, headers, agent: false }), 'response');
    return /; hit/.test(response.resume().headers['cache-status']);
  }

  async function press(name) {
    await Promise.all([page.waitForEvent('load'), page.getByRole('button', { name }).click()]);
  }

  beforeAll(async () => (browser = await launchBrowser()));
  afterAll(() => browser?.close());

  beforeEach(async () => {
    [servers, complaints, requested] = [[], [], []];
    cache = createCache();
    const app = express().use(
      helmet(),
      pageCache({ cache, tags: (req) => (req.path === '/tagged' ? MARKUP_TAG : []) }),
    );
    app.use(
      '/admin/cache',
      cacheDashboard({ caches: { main: cache, '<b>other</b>': createCache() }, authorize: () => true }),
    );
    let runs = 0;
    const locals = (req, res, next) => ((res.locals[MARKUP_INPUT] = req.get('x-variant')), next());
    app.get('/split', locals, pageCache({ cache, tags: MARKUP_TAG }), (req, res) =>
      res.send(`${res.locals[MARKUP_INPUT]}`),
    );
    app.get('/wrong', pageCache({ cache, shadow: true }), (req, res) =>
      res.send(`</samp>${MARKUP_INPUT}${runs++ ? '<script>alert(1)</script>' : ''}`),
    );
    origin = await listen(app.use((req, res) => res.type('text').send('a page')));
    for (const path of [MARKUP_PATH, '/tagged', `/${'long'.repeat(100)}`]) await isHit(path);
    page = await browser.newPage();
    page.on('console', (message) => complaints.push(message.text()));
    page.on('request', (request) => requested.push(request.url()));
    await page.goto(`${origin}/admin/cache`);
  });

  afterEach(async () => {
    await page.close();
    for (const server of servers) server.close().closeAllConnections();
  });

  test('is styled, and loads nothing but its own stylesheet', async () => {
    expect(await page.evaluate('getComputedStyle(document.querySelector("main")).display')).toBe('grid');
    expect(requested).toEqual([`${origin}/admin/cache`, `${origin}/admin/cache?stylesheet`]);
    expect(complaints).toEqual([]);
  });

  test('shows markup in a URL as text, and purges that URL', async () => {
    expect(await page.getByRole('rowheader').allInnerTexts()).toContain(MARKUP_PATH);
    expect(await page.locator('img, script').count()).toBe(0);
    await page.getByLabel('URL or path').fill(MARKUP_PATH);
    await press('Purge');
    expect(await page.getByRole('status').innerText()).toBe('The URL is purged.');
    expect([await isHit(MARKUP_PATH), await isHit('/tagged')]).toEqual([false, true]);
  });

  test('invalidates a tag with markup in it, and shows it as text', async () => {
    await page.getByLabel('Tag', { exact: true }).fill(MARKUP_TAG);
    await press('Invalidate');
    expect(await page.getByRole('region', { name: 'Latest invalidations' }).innerText()).toContain(
      MARKUP_TAG,
    );
    expect(await page.locator('img, script').count()).toBe(0);
    expect([await isHit(MARKUP_PATH), await isHit('/tagged')]).toEqual([true, false]);
  });

  test('says what is wrong with a URL, as text', async () => {
    await page.getByLabel('URL or path').fill('<img src=x>');
    await press('Purge');
    expect(await page.getByRole('alert').innerText()).toContain('<img src=x>');
  });

  test.each([
    ['URL or path', 'Purge'],
    ['Tag', 'Invalidate'],
    ['Page', 'Inspect'],
  ])('keeps a wrong text in the field "%s", with the error beside it and in view', async (label, button) => {
    await page.setViewportSize({ width: 320, height: 500 });
    const field = page.getByLabel(label, { exact: true });
    await field.fill('"><img src=x>');
    await press(button);
    expect(await field.inputValue()).toBe('"><img src=x>');
    await until(async () => (await field.boundingBox()).y < 500);
    const [input, error] = [await field.boundingBox(), await page.getByRole('alert').boundingBox()];
    expect(error.y - input.y).toBeLessThan(60);
    expect(error.y).toBeGreaterThan(0);
    expect(await page.locator('img, script').count()).toBe(0);
  });

  test("shows markup in a tag, an input's name and a mismatch as text, also in an inspection", async () => {
    for (const variant of ['a', 'b']) await isHit('/split', { 'x-variant': variant });
    await cache.invalidate(MARKUP_TAG);
    for (const path of ['/split', '/wrong', '/wrong']) await isHit(path, { 'x-variant': 'a' });
    await page.getByLabel('Page', { exact: true }).fill('/split');
    await press('Inspect');
    const textOf = (name) => page.getByRole('region', { name }).innerText();
    for (const region of ['Routes', 'What is stored']) {
      expect(await textOf(region)).toContain(MARKUP_TAG);
      expect(await textOf(region)).toContain(`locals.${MARKUP_INPUT}`);
    }
    expect(await textOf('Recent mismatches')).toContain(`</samp>${MARKUP_INPUT}`);
    expect(await page.locator('mark').allInnerTexts()).toEqual(['', '<script>alert(1)</script>']);
    expect([await page.locator('img, script').count(), complaints]).toEqual([0, []]);
  });

  test('flushes the chosen cache once the box is ticked', async () => {
    for (const [name, stillCached] of [
      ['<b>other</b>', true],
      ['main', false],
    ]) {
      await Promise.all([page.waitForEvent('load'), page.getByRole('link', { name }).click()]);
      await page.getByRole('checkbox').check();
      await press('Flush');
      expect(await isHit('/tagged')).toBe(stillCached);
    }
  });

  test("refuses another origin's form", async () => {
    const form = `<form method="post" action="${origin}/admin/cache"><input name="do" value="flush"><input name="confirm" value="yes"><button>Go</button></form>`;
    await page.goto(await listen(express().use((req, res) => res.send(form))));
    await press('Go');
    expect(await page.innerText('body')).toMatch(/^Forbidden/);
    expect(await isHit('/tagged')).toBe(true);
  });

  test.each([320, 700, 1400])(
    'fits a window %i pixels wide, with counts of six digits and more',
    async (width) => {
      const { events } = coreOf(cache);
      for (const level of ['page', 'fragment']) {
        const event = { level, route: '/busy', cause: 'invalidated', tag: 'long'.repeat(40), saved: 500 };
        for (let time = 0; time < 110_000; time++) events.count('hit', event);
        for (let time = 0; time < 100_000; time++)
          events.count('miss', { ...event, tag: time ? undefined : event.tag });
        events.levels[level].hits += 1e9;
      }
      for (const path of ['/wrong', '/wrong']) await isHit(path);
      await page.setViewportSize({ width, height: 800 });
      await page.goto(`${origin}/admin/cache?inspect=/tagged`);
      await page.getByText('Show as a table').click();
      const spilling =
        "[...document.querySelectorAll('.card')].filter((card) => card.scrollWidth > card.clientWidth).length";
      expect(await page.evaluate(spilling)).toBe(0);
      expect(await page.evaluate('document.documentElement.scrollWidth')).toBeLessThanOrEqual(width);
    },
  );
});
