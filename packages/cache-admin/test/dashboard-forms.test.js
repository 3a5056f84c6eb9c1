const { createParams } = require('@x/db-params');
const { redisStore } = require('@x/cache-core/redis');
const { queryCache } = require('@x/query-cache');
const Redis = require('ioredis');
const { fakeClock } = require('../../../test/support/clock');
const { connect, startDatabase } = require('../../../test/support/databases');
const { describeWith } = require('../../../test/support/programs');
const { startRedis } = require('../../../test/support/redis');
const { until } = require('../../../test/support/waiting');
const { startSite } = require('./support/site');

const SUCCESS = /is (?:invalidated|purged|flushed)\./;

describe('a name that the dashboard shows', () => {
  let sqlite, db, params, site;
  const hits = async () =>
    Promise.all(['/posts', '/posts/1', '/title', '/other'].map(async (path) => (await site.get(path)).hit));

  beforeAll(async () => (sqlite = await startDatabase('sqlite')));
  afterAll(() => sqlite.stop());
  afterEach(() => db.destroy());
  beforeEach(async () => {
    site = await startSite({
      async addRoutes(app, cache) {
        db = queryCache(connect(await sqlite.create()), { cache });
        await db.raw('create table posts (id integer primary key, title text)');
        params = await createParams(db, { cache, defaults: { title: 'Untitled' } });
        app.get('/posts', async (req, res) => res.json(await db('posts')));
        app.get('/posts/:id', async (req, res) => res.json(await db('posts').where({ id: 1 })));
        app.get('/title', async (req, res) => res.send(await params.get('title')));
      },
    });
    await params.set('title', 'Set');
    await db('posts').insert({ id: 1, title: 'First' });
    await until(async () => (await hits()).every(Boolean));
  });

  test.each([
    ['table:main.posts', [false, false, true, true]],
    ['param:title', [true, true, false, true]],
    ['table:*', [false, false, false, true]],
  ])('%s, copied into the form, makes its pages miss', async (tag, expected) => {
    expect((await site.read()).split('Latest invalidations')[1]).toContain(tag);
    expect((await site.submit({ do: 'invalidate', tag })).text).toContain(
      `The tag is invalidated. ${tag}, at`,
    );
    expect(await hits()).toEqual(expected);
  });

  test("is the one that a row's write gives to the misses that it causes", async () => {
    await db('posts').where({ id: 1 }).update({ title: 'Changed' });
    await hits();
    expect(await site.read()).toMatch(/\/posts\/:id .*?Invalidated most by table:main\.posts ×1/);
  });

  test.each(['table:posts', 'table:main.pots', 'param:titel', 'posts', '…'])(
    '%s is none, and the form says so',
    async (tag) => {
      const { text, markup } = await site.submit({ do: 'invalidate', tag });
      expect(text).toContain('Nothing stored has this tag.');
      expect(text).not.toMatch(SUCCESS);
      expect(markup).toContain(`value="${tag}"`);
    },
  );
});

describe('a purge', () => {
  const addRoutes = (app) => app.get('/posts/:id', (req, res) => res.send('a post'));

  test.each([
    ['/posts/:id', "a route's pattern, not a URL. Give one page's URL, or /posts/* for all"],
    ['/posts/{*rest}', "a route's pattern"],
    ['/posts/1 /posts/2', 'one URL at a time'],
    ['/posts/1,/posts/2', 'one URL at a time'],
    ['http://site.test/posts/1?a=1\nhttp://site.test/posts/2', 'one URL at a time'],
    ['/posts*', 'only as a final /*'],
    ['/*/1', 'only as a final /*'],
    ['/posts/*?page=2', 'only as a final /*'],
    ['posts/1', 'takes a path such as'],
    ['/posts/3', 'no page for this URL'],
    ['/pots/*', 'no page for this URL'],
    ['http://other.test/posts/1', 'no page for this URL'],
  ])('of %j purges nothing, and says why beside the text', async (url, cause) => {
    const site = await startSite({ addRoutes });
    await site.get('/posts/1');
    const { text, markup } = await site.submit({ do: 'purge', url });
    expect(text.split('URL or path Purge')[1].split('Invalidate every')[0]).toContain(cause);
    expect(text).not.toMatch(SUCCESS);
    expect(markup).toContain(`value="${url}"`);
    expect((await site.get('/posts/1')).hit).toBe(true);
  });

  test.each([
    ['/posts/1', '/posts/1', '/posts/1'],
    ['/posts/*', '/posts/1', '/posts/*'],
    ['http://site.test/posts/1?key=secret', '/posts/1?key=secret', 'site.test/posts/1?…'],
    ['/café au lait', '/caf%C3%A9%20au%20lait', '/café au lait'],
    ['/wiki/Help:Index?next=/a,/b', '/wiki/Help:Index?next=/a,/b', '/wiki/Help:Index?…'],
    ...['/emoji/:smile', '/images/w_100,/a.png', '/a;/b', '/archive/2020*/a'].map((url) => [url, url, url]),
    ['/emoji/%3Asmile', '/emoji/:smile', '/emoji/%3Asmile'],
  ])('of %s is done, echoed and logged', async (url, path, logged) => {
    const site = await startSite({ addRoutes });
    await site.get(path);
    expect((await site.submit({ do: 'purge', url })).text).toContain(`The URL is purged. ${url}, at`);
    expect((await site.read()).split('Latest invalidations')[1]).toContain(`Purge of ${logged} `);
    expect((await site.get(path)).hit).toBe(false);
  });
});

test('a notice has its time, also after a reload, and no link can make one up', async () => {
  const clock = fakeClock(Date.UTC(2030, 0, 1, 12));
  const site = await startSite();
  const { location } = await site.submit({ do: 'flush', confirm: 'yes' });
  clock.advance(90);
  expect(await site.read(location)).toContain('The cache is flushed. at 2030-01-01 12:00:00 UTC');
  for (const query of ['', '?done=flush', '?notice=flush'])
    expect(await site.read(query)).not.toMatch(SUCCESS);
});

describe('the form that inspects', () => {
  test('shows what is stored, without the keys of values, and changes nothing', async () => {
    const clock = fakeClock();
    const site = await startSite({
      tags: 'posts',
      addRoutes: (app, cache) =>
        app.get('/posts', async (req, res) =>
          res.send(`${req.get('x-currency')}${await cache.get('secret')}`),
        ),
    });
    await site.get('/posts');
    clock.advance(15);
    const before = site.cache.stats();
    expect(await site.read('?inspect=/posts')).toContain(
      'State valid Host site.test Age 15 s Expiry in 45 s Size 18 B Tags posts value:… Dependencies none Inputs header.x-currency Holes none',
    );
    expect(site.cache.stats()).toEqual(before);
    await site.cache.invalidate('posts');
    expect(await site.read('?inspect=/posts')).toContain('State invalidated by posts');
  });

  test.each([
    ['/nothing', 200, 'No page is stored for this URL.'],
    ['/posts/:id', 400, 'pattern, not a URL'],
    ['/posts/*', 400, 'with no wildcard'],
    ['posts', 400, 'takes a path such as'],
  ])('answers %s with %i', async (url, status, words) => {
    const response = await (await startSite()).get(`/admin?inspect=${encodeURIComponent(url)}`);
    expect(response).toMatchObject({ status, text: expect.stringContaining(words) });
    expect(response.text).toContain(`value="${url}"`);
  });
});

describeWith('redis', 'while Redis is paused', () => {
  test('an invalidation is not reported as done, and appears in the log once it is', async () => {
    const redis = await startRedis();
    const client = new Redis(redis.url);
    try {
      await client.ping();
      const site = await startSite({ using: { store: redisStore(client) } });
      site.cache.on('error', () => {});
      redis.child.kill('SIGSTOP');
      const { status, text } = await site.submit({ do: 'invalidate', tag: 'posts' });
      expect([status, text]).toEqual([
        503,
        expect.stringMatching(/can't be read just now.*not done yet.*Nothing has been invalidated/),
      ]);
      redis.child.kill('SIGCONT');
      await until(async () => /Latest invalidations .* posts/.test(await site.read()));
      await site.cache.close();
    } finally {
      redis.child.kill('SIGCONT');
      client.disconnect();
      await redis.stop();
    }
  });
});
