const { createCache } = require('@x/cache-core');
const { connect, startDatabase } = require('../../support/databases');
const { startMongodb } = require('../../support/mongodb');
const { mongoClient } = require('./mongodb-libraries');

const POSTS = Array.from({ length: 40 }, (_, index) => ({ id: index + 1, title: `post ${index + 1}` }));

async function sqlBlog(place) {
  const direct = connect(place, { pool: { min: 0, max: 2 } });
  await direct.raw('create table posts (id int primary key, title text not null)');
  await direct.raw(
    'create table comments (id int primary key, post_id int not null, body text, foreign key (post_id) references posts (id))',
  );
  async function reset() {
    await direct('comments').del();
    await direct('posts').del();
    await direct('posts').insert(POSTS);
    await direct('comments').insert({ id: 1, post_id: 1, body: 'first' });
  }
  return { direct, reset, close: () => direct.destroy() };
}

function mongodbBlog(place) {
  const client = mongoClient(place);
  const direct = client.db();
  async function reset() {
    const [posts, comments] = [direct.collection('posts'), direct.collection('comments')];
    await Promise.all([posts.deleteMany(), comments.deleteMany()]);
    await posts.insertMany(POSTS.map(({ id, title }) => ({ _id: id, title })));
    await comments.insertOne({ _id: 1, postId: 1, body: 'first' });
  }
  return { direct, reset, close: () => client.close() };
}

/**
 * A server with a blog of 40 posts, which is as new in each test. `direct` reaches it untracked. Whatever is
 * given to `closing` is closed after the test.
 */
function useWorld(dialect) {
  const world = {};
  const closers = [];
  let blog;
  beforeAll(async () => {
    world.server = await (dialect === 'mongodb' ? startMongodb() : startDatabase(dialect));
    world.place = await world.server.create();
    blog = await (dialect === 'mongodb' ? mongodbBlog : sqlBlog)(world.place);
    world.direct = blog.direct;
  }, 120_000);
  afterAll(async () => {
    await blog?.close();
    await world.server?.stop();
  });
  beforeEach(async () => {
    await blog.reset();
    world.useCache();
  });
  afterEach(async () => {
    for (const close of closers.splice(0).reverse()) await close();
  });

  return Object.assign(world, {
    reset: () => blog.reset(),
    closing(target, close = () => target.end()) {
      closers.push(close);
      return target;
    },
    useCache(options) {
      const cache = (world.cache = createCache(options));
      const events = (world.events = []);
      cache
        .on('error', (error) => events.push(error.message))
        .on('warning', ({ message }) => events.push(message));
      return world.closing(cache, () => cache.close());
    },
    /** Opens one of the libraries. */
    async open(library, { size = 2, options, isTracked = true } = {}) {
      const track = (tracker, target) =>
        isTracked ? tracker(target, { cache: world.cache, ...options }) : target;
      const opened = await library({ place: world.place, size, track });
      return world.closing(opened, () => opened.close());
    },
    /** A cached value. `isCached()` tells whether it is there, and loads it if not. */
    value(load, cache = world.cache) {
      const key = `value ${++values}`;
      let loads = 0;
      const get = () => cache.getOrSet(key, () => (loads++, load()));
      async function isCached() {
        const before = loads;
        await get();
        return loads === before;
      }
      return { get, isCached };
    },
    /** Values that have been loaded, and are cached. */
    async cached(...loaders) {
      const made = loaders.map((load) => world.value(load));
      for (const value of made) await value.get();
      expect(await areCached(made)).toEqual(made.map(() => true));
      return made;
    },
  });
}

let values = 0;

async function areCached(list) {
  const answers = [];
  for (const value of list) answers.push(await value.isCached());
  return answers;
}

module.exports = { areCached, POSTS, useWorld };
