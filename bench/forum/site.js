// An ordinary forum, which declares nothing to the cache: its tables, its pages and its writes.
const { seededRandom } = require('../../test/support/random');

const CATEGORIES = 10;
const MEMBERS = 150;
const THREADS = 400;
const POSTS = 3000;

const range = (count) => Array.from({ length: count }, (_, index) => index + 1);

/** Draws from 1 to `count` by Zipf's law: number n comes up in proportion to 1 / n. */
function skewed({ below }, count) {
  let sum = 0;
  const bounds = range(count).map((rank) => (sum += 1 / rank));
  return () => {
    const drawn = (below(2 ** 30) / 2 ** 30) * sum;
    return 1 + bounds.findIndex((bound) => drawn < bound);
  };
}

async function createForum(db) {
  const foreignKey = (table, name, parent) =>
    table.integer(name).unsigned().index().references(`${parent}.id`);
  await db.schema
    .createTable('categories', (table) => {
      table.increments();
      table.string('name');
    })
    .createTable('members', (table) => {
      table.increments();
      table.string('name');
      table.integer('seen_at');
    })
    .createTable('threads', (table) => {
      table.increments();
      foreignKey(table, 'category_id', 'categories');
      table.string('slug').unique();
      table.string('title');
      table.integer('views').defaultTo(0);
    })
    .createTable('posts', (table) => {
      table.increments();
      foreignKey(table, 'thread_id', 'threads');
      foreignKey(table, 'member_id', 'members');
      table.text('body');
    });
  const { below } = seededRandom(0);
  const fill = (table, count, rowOf) => db.batchInsert(table, range(count).map(rowOf), 200);
  await fill('categories', CATEGORIES, (n) => ({ name: `Category ${n}` }));
  await fill('members', MEMBERS, (n) => ({ name: `Member ${n}` }));
  await fill('threads', THREADS, (n) => ({
    category_id: 1 + below(CATEGORIES),
    slug: `thread-${n}`,
    title: `Thread ${n}`,
  }));
  await fill('posts', POSTS, (n) => ({
    thread_id: 1 + below(THREADS),
    member_id: 1 + below(MEMBERS),
    body: `Post ${n}`,
  }));
}

const PAGES = {
  async threads(db, slug) {
    const thread = await db('threads').where({ slug }).first('id', 'title', 'category_id');
    const category = await db('categories').where({ id: thread.category_id }).first();
    const posts = await db('posts')
      .join('members', 'members.id', 'posts.member_id')
      .where('posts.thread_id', thread.id)
      .select('posts.id', 'posts.body', 'members.name')
      .orderBy('posts.id');
    return { title: thread.title, category: category.name, posts };
  },
  async categories(db, id) {
    const { name } = await db('categories').where({ id }).first();
    const threads = await db('threads')
      .where({ category_id: id })
      .select('slug', 'title')
      .orderBy('id', 'desc')
      .limit(20);
    return { name, threads };
  },
  async members(db, id) {
    const { name } = await db('members').where({ id }).first('name');
    return { name, ...(await db('posts').where({ member_id: id }).count({ posts: '*' }).first()) };
  },
};

async function render(db, path) {
  const [, kind, name] = path.split('/');
  return JSON.stringify(await PAGES[kind](db, name));
}

/** The same seeded views and writes for every run. Writes go to what is popular, as views do. */
function trafficOf(seed) {
  const random = seededRandom(seed);
  const [thread, member, category] = [THREADS, MEMBERS, CATEGORIES].map((count) => skewed(random, count));
  const post = () => 1 + random.below(POSTS);
  const weighted = (choices) => {
    const lots = choices.flatMap(([weight, choice]) => Array(weight).fill(choice));
    return (...args) => random.pick(lots)(...args);
  };
  let serial = 0;
  return {
    chance: random.chance,
    view: weighted([
      [70, () => `/threads/thread-${thread()}`],
      [20, () => `/categories/${category()}`],
      [10, () => `/members/${member()}`],
    ]),
    write: weighted([
      [35, (db) => db('posts').insert({ thread_id: thread(), member_id: member(), body: `New ${++serial}` })],
      [25, (db) => db('members').where({ id: member() }).update({ seen_at: ++serial })],
      [15, (db) => db('threads').where({ id: thread() }).increment('views')],
      [
        10,
        (db) =>
          db('posts')
            .where({ id: post() })
            .update({ body: `Edited ${++serial}` }),
      ],
      [5, (db) => db('posts').where({ id: post() }).del()],
      [
        5,
        (db) =>
          db('threads')
            .where({ id: thread() })
            .update({ title: `Renamed ${++serial}` }),
      ],
      [5, (db) => db('threads').where({ id: thread() }).update({ category_id: category() })],
    ]),
  };
}

module.exports = { createForum, render, trafficOf };
