const { execFile } = require('node:child_process');
const { once } = require('node:events');
const { dirname, join } = require('node:path');
const { promisify } = require('node:util');
const admin = require('@x/cache-admin/package.json');
const request = require('supertest');
const { describeWith } = require('../../../test/support/programs');
const { anyRedis } = require('../../../test/support/redis');
const { scratchDirectory } = require('../../../test/support/server-process');
const { until } = require('../../../test/support/waiting');
const { BLOG, edit, environmentOf, isHit, logIn, startBlog } = require('./support');

const COMMAND = join(dirname(require.resolve('@x/cache-admin/package.json')), admin.bin['x-cache']);

describeWith('redis', 'two blogs that share Redis and a database', () => {
  let directory, redis, env;
  const blogs = [];
  beforeAll(async () => {
    directory = scratchDirectory();
    redis = await anyRedis();
    env = { REDIS_URL: redis.url, DATABASE_FILE: join(directory.path, 'blog.db'), SESSION_SECRET: 'test' };
    const starts = await Promise.allSettled([1, 2].map(async () => blogs.push(await startBlog(env))));
    expect(starts.filter(({ reason }) => reason)).toEqual([]);
  });
  afterAll(async () => {
    await Promise.all(blogs.map((blog) => blog.stop()));
    await redis?.stop();
    directory.remove();
  });

  // As behind a load balancer, both answer to one name.
  const get = (blog, path) => request(blog.url).get(path).set('Host', 'blog.test');
  // On a busy machine a store call can time out, which rightly costs a miss.
  const warm = (blog, path) => until(async () => isHit(await get(blog, path)));

  test('a page that one has rendered is a hit in the other', async () => {
    let page = 0;
    await until(
      async () => {
        const path = `/?page=${'0'.repeat(++page)}1`;
        await warm(blogs[0], path);
        return isHit(await get(blogs[1], path));
      },
      { attempts: 5 },
    );
  });

  test("a write in one changes the other's next page", async () => {
    for (const [writer, reader] of [blogs, blogs.toReversed()]) {
      const title = `Written at ${writer.url}`;
      for (const path of ['/', '/posts/5']) await warm(reader, path);
      await edit(await logIn(writer, 'alice'), 5, title);
      for (const path of ['/', '/posts/5']) expect((await get(reader, path)).text).toContain(title);
    }
  });

  test('a log-in at one holds at the other', async () => {
    const alice = await logIn(blogs[0], 'alice');
    const cookie = (await alice.get('/')).request.cookies;
    await get(blogs[1], '/')
      .set('Cookie', cookie)
      .expect(/id="visitor">Alice</);
  });

  test("the x-cache command changes both through the blog's config", async () => {
    await warm(blogs[0], '/');
    const args = [COMMAND, 'params', 'set', 'siteTitle', 'From the shell'];
    await promisify(execFile)(process.execPath, args, { cwd: BLOG, env: environmentOf(env) });
    for (const blog of blogs) await get(blog, '/').expect(/<h1>From the shell/);
  });

  test.each(['0', 'abc'])('with postsPerPage set to %s, the list has the default length', async (value) => {
    const args = [COMMAND, 'params', 'set', 'postsPerPage', value];
    await promisify(execFile)(process.execPath, args, { cwd: BLOG, env: environmentOf(env) });
    expect((await get(blogs[0], '/').expect(200)).text.match(/<article/g)).toHaveLength(4);
  });

  test('each lets go of Redis when asked to end', async () => {
    for (const { child } of blogs) {
      child.kill('SIGINT');
      expect(await once(child, 'exit')).toEqual([0, null]);
    }
  });
});
