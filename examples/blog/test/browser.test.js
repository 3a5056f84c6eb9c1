const { launchBrowser } = require('../../../test/support/browser');
const { describeWith } = require('../../../test/support/programs');
const { startBlog } = require('./support');

describeWith('chromium', 'the blog in a browser', () => {
  let blog, browser, alice, bob, guest;

  /** A visitor with cookies and a browser cache of their own. */
  async function visitor(name) {
    const page = await (await browser.newContext({ baseURL: blog.url, locale: 'en' })).newPage();
    if (name) {
      await page.goto('/login');
      await page.getByRole('button', { name: `Log in as ${name}` }).click();
      await page.waitForURL('/');
    }
    return page;
  }

  /** The status that came over the wire: to the page, a 304 looks like the 200 that it confirms. */
  async function statusOfReload(page) {
    const devtools = await page.context().newCDPSession(page);
    await devtools.send('Network.enable');
    const status = new Promise((resolve) => {
      devtools.on('Network.responseReceivedExtraInfo', ({ statusCode, headers }) => {
        if (Object.keys(headers).some((name) => /^cache-status$/i.test(name))) resolve(statusCode);
      });
    });
    await page.reload();
    return status;
  }

  beforeAll(async () => {
    blog = await startBlog();
    browser = await launchBrowser();
    [alice, bob, guest] = [await visitor('Alice'), await visitor('Bob'), await visitor()];
  }, 120_000);
  afterAll(() => Promise.all([browser?.close(), blog?.stop()]));

  test('two users share one cached page and two guests another, and each sees their own name', async () => {
    const seen = [];
    for (const page of [alice, bob, await visitor(), guest]) {
      await page.goto('/posts/2');
      seen.push([await page.textContent('#visitor'), await page.textContent('#cache')]);
    }
    expect(seen).toEqual([
      ['Alice', 'Cache miss'],
      ['Bob', 'Cache hit'],
      ['Guest', 'Cache miss'],
      ['Guest', 'Cache hit'],
    ]);
  });

  test("everyone's form on that page posts", async () => {
    for (const page of [alice, bob, guest]) await page.goto('/posts/2');
    for (const page of [alice, bob, guest]) {
      await page.getByLabel('Your comment').fill('Hello');
      await page.getByRole('button', { name: 'Post comment' }).click();
      await page.waitForURL('/posts/2#comments');
    }
    expect(await guest.locator('.comment b').allTextContents()).toEqual(['Alice', 'Bob', 'Guest']);
  });

  test('the deferred widget counts those comments', async () => {
    await guest.goto('/');
    expect(await guest.innerHTML('#activity')).toBe('3 comments in the last 24 hours\n');
  });

  test('a reload of an unchanged page gets a 304', async () => {
    await alice.goto('/posts/1');
    await bob.goto('/posts/1');
    expect(await statusOfReload(bob)).toBe(304);
    expect(await bob.textContent('#visitor')).toBe('Bob');
  });

  test('after logging out the name is gone, also from a page that the browser has kept', async () => {
    await bob.goto('/posts/1');
    await bob.getByRole('button', { name: 'Log out' }).click();
    await bob.waitForURL('/');
    expect(await bob.textContent('#visitor')).toBe('Guest');
    await bob.goto('/posts/1');
    expect(await bob.textContent('#visitor')).toBe('Guest');
  });

  test('no page is wider than a phone', async () => {
    await alice.setViewportSize({ width: 320, height: 640 });
    for (const path of ['/', '/posts/5?lang=de', '/posts/5/edit', '/settings', '/login']) {
      await alice.goto(path);
      expect([path, await alice.evaluate('document.documentElement.scrollWidth')]).toEqual([path, 320]);
    }
  });
});
