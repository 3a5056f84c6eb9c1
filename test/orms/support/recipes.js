const { pages, root, samplesOf } = require('../../docs/pages');

const requireFromRoot = (id) => require(require.resolve(id, { paths: [root] }));
const page = pages().find(({ path }) => path === 'docs/orms.md');
const headings = [...page.text.matchAll(/^### (.+)/gm)].map(([, heading]) => heading);

/** The code in docs/orms.md, by its heading. */
const RECIPES = Object.fromEntries(samplesOf(page).map((sample, index) => [headings[index], sample]));

/** Runs a recipe with these variables, and gives what `result`, an expression, is at its end. */
function runRecipe(name, variables, result) {
  const { code } = require('esbuild').transformSync(RECIPES[name].code, {
    loader: 'ts',
    tsconfigRaw: { compilerOptions: { verbatimModuleSyntax: true } },
  });
  const script = code.replace(/^import (.+) from (".+");/gm, 'const $1 = require($2);');
  const AsyncFunction = (async () => {}).constructor;
  // The root's driver, since version 7 needs an option to run under jest.
  const given = { require: (id) => (id === 'mongodb' ? requireFromRoot : require)(id), ...variables };
  return new AsyncFunction(...Object.keys(given), `${script}\nreturn ${result};`)(...Object.values(given));
}

const [READ, WRITE] = ['select title from posts where id = 1', "update posts set title = 'new' where id = 1"];
const inSql = (query, close) => ({ read: () => query(READ), write: () => query(WRITE), close });
const inMongodb = (client) => ({
  read: () => client.db().collection('posts').findOne({ _id: 1 }),
  write: () =>
    client
      .db()
      .collection('posts')
      .updateOne({ _id: 1 }, { $set: { title: 'new' } }),
  close: () => client.close(),
});

/** For each recipe: its server, what it makes, and how to read and write with that. */
const USES = {
  pg: [
    'postgres',
    'pool',
    (pool) =>
      inSql(
        async (sql) => (await pool.query(sql)).rows,
        () => pool.end(),
      ),
  ],
  mysql2: [
    'mariadb',
    'pool',
    (pool) =>
      inSql(
        async (sql) => (await pool.query(sql))[0],
        () => pool.end(),
      ),
  ],
  Drizzle: [
    'postgres',
    'db',
    (db) =>
      inSql(
        async (sql) => (await db.execute(sql)).rows,
        () => db.$client.end(),
      ),
  ],
  Kysely: [
    'postgres',
    'db',
    (db) =>
      inSql(
        (sql) => require('kysely').sql.raw(sql).execute(db),
        () => db.destroy(),
      ),
  ],
  Sequelize: [
    'postgres',
    'db',
    (db) =>
      inSql(
        async (sql) => (await db.query(sql))[0],
        () => db.close(),
      ),
  ],
  TypeORM: [
    'mariadb',
    'db',
    (db) =>
      inSql(
        (sql) => db.query(sql),
        () => db.destroy(),
      ),
  ],
  Prisma: [
    'postgres',
    '{ db, pool }',
    ({ db, pool }) =>
      inSql(
        (sql) => db.$queryRawUnsafe(sql),
        () => pool.end(),
      ),
  ],
  MongoDB: ['mongodb', 'client', inMongodb],
  Mongoose: ['mongodb', 'mongoose.connection.getClient()', inMongodb],
};

/** Runs the recipes that are for this world's server. */
function recipes(world, dialect) {
  const names = Object.keys(USES).filter((name) => USES[name][0] === dialect);
  const open = async (name) => {
    const [, result, use] = USES[name];
    const blog = use(await runRecipe(name, { cache: world.cache, url: world.place.connection }, result));
    return world.closing(blog, blog.close);
  };

  test.each(names)('under the recipe for %s, a write invalidates a read', async (name) => {
    const { read, write } = await open(name);
    const [value] = await world.cached(read);
    await write();
    expect(JSON.stringify(await value.get())).toContain('"title":"new"');
  });

  if (dialect === 'mongodb')
    test('under the recipe for Mongoose, that still holds after `connect()` has made a new client', async () => {
      const url = world.place.connection;
      const mongoose = await runRecipe('Mongoose', { cache: world.cache, url }, 'mongoose');
      await mongoose.disconnect();
      await mongoose.connect(url);
      const { read, write, close } = inMongodb(mongoose.connection.getClient());
      world.closing(mongoose, close);
      const [value] = await world.cached(read);
      await write();
      expect((await value.get()).title).toBe('new');
    });

  if (dialect !== 'postgres') return;
  test('under the recipe for DataLoader, a write invalidates each caller of a batch', async () => {
    const { read, write } = await open('pg');
    const postsByIds = (ids) => read().then(([post]) => ids.map(() => post));
    const posts = await runRecipe('DataLoader', { postsByIds }, 'posts');
    const values = [1, 2].map((id) => world.value(() => posts.load(id)));
    await Promise.all(values.map((value) => value.get()));
    await write();
    posts.clearAll();
    expect(await values[1].get()).toEqual({ title: 'new' });
  });
}

module.exports = { RECIPES, recipes };
