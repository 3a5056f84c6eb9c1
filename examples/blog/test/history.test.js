const { launchBrowser } = require('../../../test/support/browser');
const { describeWith } = require('../../../test/support/programs');
const { startRecipe } = require('../../../test/support/recipes');
const { until } = require('../../../test/support/waiting');
const { startBlog } = require('./support');

describeWith('chromium', 'the Back button', () => {
  describe.each([true, false])('with backForwardCache: %s', (backForwardCache) => {
    let blog, recipe, browser, page;
    beforeAll(async () => {
      [blog, recipe] = [await startBlog(), await startRecipe('back-button')];
      browser = await launchBrowser({ backForwardCache });
    }, 120_000);
    afterAll(() => Promise.all([browser?.close(), blog?.stop(), recipe?.stop()]));

    beforeEach(async () => {
      page = await (await browser.newContext({ baseURL: blog.url, locale: 'en' })).newPage();
      await page.addInitScript(`addEventListener('pageshow', ({ persisted }) => {
        if (persisted) sessionStorage.wasRestored = true;
      })`);
    });
    afterEach(() => page.context().close());

    async function press(name) {
      const loaded = page.waitForEvent('load');
      await page.getByRole('button', { name }).click();
      await loaded;
    }

    /** Waits for the reload, and checks that the old page had come from the cache that is being tested. */
    async function goBack(steps = 1, { isRestored = backForwardCache } = {}) {
      await page.evaluate(`window.isLeft = true; setTimeout(() => history.go(${-steps}))`);
      const isReloaded = `!window.isLeft && document.readyState === 'complete' &&
        performance.getEntriesByType('navigation')[0].type === 'reload'`;
      // Evaluating fails while the page is being replaced.
      await until(() => page.evaluate(isReloaded).catch(() => false));
      expect(await page.evaluate('Boolean(sessionStorage.wasRestored)')).toBe(isRestored);
    }

    async function logInAt(path) {
      await page.goto(`/login?next=${path}`);
      await press('Log in as Alice');
    }

    test('the recipe shows the present count', async () => {
      await page.goto(recipe.url);
      await press('Like');
      await goBack();
      expect([page.url(), await page.textContent('h1')]).toEqual([`${recipe.url}/`, 'Likes: 1']);
    });

    test('after an edit, the post has its new title', async () => {
      await logInAt('/posts/1');
      await page.getByRole('link', { name: 'Edit post' }).click();
      await page.getByLabel('Title').fill('Edited');
      await press('Save');
      await goBack(2);
      expect(await page.textContent('h1')).toBe('Edited');
    });

    test('after logging out, the name is gone', async () => {
      await logInAt('/posts/2');
      await press('Log out');
      await goBack();
      expect([page.url(), await page.textContent('#visitor')]).toEqual([`${blog.url}/posts/2`, 'Guest']);
    });

    test('a rejected form is not sent again', async () => {
      await logInAt('/posts/3/edit');
      await page.getByLabel('Title').fill('x'.repeat(121));
      await press('Save');
      expect(await page.getByLabel('Title').inputValue()).toHaveLength(121);
      await page.getByLabel('Title').fill('Shorter');
      await press('Save');
      await goBack(1, { isRestored: false });
      expect(await page.getByLabel('Title').inputValue()).toBe('Shorter');
    });

    test('unsent text is still there, and is posted with its line breaks', async () => {
      await page.goto('/posts/2');
      await page.getByLabel('Your comment').fill('One\nTwo');
      await page.getByRole('link', { name: 'All posts' }).click();
      await page.waitForURL('/');
      await goBack();
      await press('Post comment');
      expect(await page.innerText('.comment .lines')).toBe('One\nTwo');
    });
  });
});
