const { inspect } = require('node:util');
const { memoryStore } = require('@x/cache-core');
const { pageCache } = require('@x/page-cache');
const express = require('express');
const { serve } = require('../../support/site');
const { remoteStore } = require('../../support/stores');
const { gate, until } = require('../../support/waiting');
const { areCached, POSTS } = require('./world');

/** What has to hold under every library. */
function contract(world, library) {
  const open = (settings) => world.open(library, settings);

  function siteOf(blog) {
    const app = express().use(pageCache({ cache: world.cache }));
    app.get('/posts', async (req, res) => res.json(await blog.titles()));
    app.get('/posts/:id', async (req, res) =>
      res.send((await blog.post(Number(req.params.id)))?.title ?? 'none'),
    );
    return serve(app);
  }

  async function seen(site, ...paths) {
    const responses = await Promise.all(paths.map((path) => site.get(path)));
    return responses.map(({ text, hit }) => `${text}, ${hit ? 'hit' : 'miss'}`);
  }

  test('an update by id invalidates that row’s page and the list, and no other row’s', async () => {
    const blog = await open();
    const site = await siteOf(blog);
    await seen(site, '/posts/1', '/posts/2', '/posts');
    expect(await seen(site, '/posts/1', '/posts/2')).toEqual(['post 1, hit', 'post 2, hit']);
    await blog.retitle(1, "it's new?");
    expect(await seen(site, '/posts/1', '/posts/2')).toEqual(["it's new?, miss", 'post 2, hit']);
    expect((await site.get('/posts')).text).toMatch(/^\["it's new\?","post 2"/);
    expect(world.events).toEqual([]);
  });

  test('an insert invalidates the value that found nothing, and a delete the one that found the row', async () => {
    const blog = await open();
    const find = (id) => async () => (await blog.post(id))?.title ?? null;
    const [absent, present, other] = await world.cached(find(41), find(3), () => blog.post(4));
    await blog.add(41, 'added');
    await blog.remove(3);
    expect([await absent.get(), await present.get(), await other.isCached()]).toEqual(['added', null, true]);
  });

  test('a write to a relation invalidates what included it', async () => {
    const blog = await open();
    const [comments, post] = await world.cached(
      () => blog.comments(1),
      () => blog.post(1),
    );
    await blog.comment(2, 1, 'second');
    expect([await comments.get(), await post.isCached()]).toEqual([['first', 'second'], true]);
  });

  test('a transaction invalidates with its commit, and not before', async () => {
    const blog = await open();
    const values = await world.cached(...[1, 2, 3].map((id) => () => blog.post(id)));
    await blog.transaction(async (inside) => {
      await inside.retitle(1, 'one');
      await inside.retitle(2, 'two');
      expect(await areCached(values)).toEqual([true, true, true]);
    });
    expect(await areCached(values)).toEqual([false, false, true]);
    expect([(await values[0].get()).title, (await values[1].get()).title]).toEqual(['one', 'two']);
  });

  test('a rollback invalidates nothing', async () => {
    const blog = await open();
    const [post] = await world.cached(() => blog.post(1));
    const failing = blog.transaction(async (inside) => {
      await inside.retitle(1, 'never');
      throw new Error('undo');
    });
    await expect(failing).rejects.toThrow('undo');
    expect([await post.isCached(), (await blog.post(1)).title]).toEqual([true, 'post 1']);
  });

  test('each of 40 concurrent requests on a pool of two depends on its own row', async () => {
    const blog = await open({ size: 2 });
    const site = await siteOf(blog);
    const paths = POSTS.map(({ id }) => `/posts/${id}`);
    await seen(site, ...paths);
    await Promise.all(POSTS.filter(({ id }) => id % 2).map(({ id }) => blog.retitle(id, `new ${id}`)));
    expect(await seen(site, ...paths)).toEqual(
      POSTS.map(({ id }) => (id % 2 ? `new ${id}, miss` : `post ${id}, hit`)),
    );
  });

  test('so does each of 40 values that load in the same tick', async () => {
    const blog = await open({ size: 2 });
    const values = POSTS.map(({ id }) => world.value(() => blog.post(id)));
    await Promise.all(values.map((value) => value.get()));
    await Promise.all(POSTS.filter(({ id }) => id % 2).map(({ id }) => blog.retitle(id, 'new')));
    expect(await areCached(values)).toEqual(POSTS.map(({ id }) => id % 2 === 0));
  });

  test('a pool of one is enough, from a first transaction on, with a shared store', async () => {
    world.useCache({ store: remoteStore(), timeout: '30s', lockTimeout: '30s' });
    const blog = await open({ size: 1 });
    await Promise.all([blog.transaction((inside) => inside.retitle(3, 'three')), blog.retitle(4, 'four')]);
    const [one, two] = await world.cached(
      () => blog.post(1),
      () => blog.post(2),
    );
    await blog.transaction((inside) => inside.retitle(1, 'one'));
    expect([(await one.get()).title, await two.isCached(), world.events]).toEqual(['one', true, []]);
  });

  test('what was read before a write that lands during the load is not stored', async () => {
    const blog = await open();
    const [read, written] = [gate(), gate()];
    const post = world.value(async () => {
      const { title } = await blog.post(1);
      read.open();
      await written.promise;
      return title;
    });
    const loading = post.get();
    await read.promise;
    await blog.retitle(1, 'new');
    written.open();
    expect([await loading, await post.get()]).toEqual(['post 1', 'new']);
  });

  test('a writer goes on only once a slow store has taken the invalidation', async () => {
    const inner = memoryStore();
    const slow = (name, args, proceed) =>
      name === 'delete' ? new Promise(setImmediate).then(proceed) : proceed();
    const reader = world.useCache({ store: remoteStore(undefined, inner), timeout: '30s' });
    const reading = await open();
    const post = world.value(() => reading.post(1), reader);
    let pending = 0;
    const counting = async (...call) => {
      pending++;
      return Promise.resolve(slow(...call)).finally(() => pending--);
    };
    world.useCache({ store: remoteStore(counting, inner), timeout: '30s' });
    const writing = await open();
    for (const write of [
      (title) => writing.retitle(1, title),
      (title) => writing.transaction((inside) => inside.retitle(1, title)),
    ]) {
      await until(post.isCached);
      const title = `${(await post.get()).title}!`;
      await write(title);
      expect([pending, (await post.get()).title]).toEqual([0, title]);
    }
  });

  test('while the store is down, reads and writes work, and nothing is stale when it is back', async () => {
    let isDown = false;
    const store = remoteStore((name, args, proceed) =>
      isDown ? Promise.reject(new Error('down')) : proceed(),
    );
    world.useCache({ store, timeout: '30s' });
    const blog = await open();
    const [post] = await world.cached(() => blog.post(1));
    isDown = true;
    await blog.retitle(1, 'new');
    expect((await post.get()).title).toBe('new');
    expect(world.events).toContainEqual(expect.stringContaining('The invalidation after a write failed'));
    isDown = false;
    await until(async () => {
      expect((await post.get()).title).toBe('new');
      return post.isCached();
    });
  });

  test('results and errors are the same as without tracking', async () => {
    async function outcomes(isTracked) {
      await world.reset();
      const blog = await open({ isTracked });
      const calls = [
        () => blog.post(1),
        () => blog.comments(1),
        () => blog.retitle(2, 'new'),
        () => blog.add(41, 'added'),
        () => blog.add(41, 'twice'),
        () => blog.remove(1),
        () => blog.remove(41),
        () => blog.remove(41),
      ];
      const found = [];
      for (const call of calls) {
        const summary = ({ name, message, code, errno, sql }) => ({ name, message, code, errno, sql });
        await world.cache.getOrSet(
          `call ${found.length}`,
          async () => void found.push(await call().then((result) => ({ result }), summary)),
        );
      }
      // Drizzle's results hold functions.
      return inspect(found, { depth: 5 });
    }
    const plain = await outcomes(false);
    expect(plain).toMatch(/duplicate|unique|failed query/i);
    expect(await outcomes(true)).toEqual(plain);
  });
}

module.exports = { contract };
