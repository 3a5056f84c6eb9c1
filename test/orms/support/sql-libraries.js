// Each library does the same few things to the same blog. `track` is the tracker, or leaves its target as it is.
const { queryCache } = require('@x/query-cache');
const { trackMysql2 } = require('@x/query-cache/mysql2');
const { trackPg } = require('@x/query-cache/pg');
const { trackPrisma } = require('@x/query-cache/prisma');
const mysql2 = require('mysql2');
const pg = require('pg');
const { connect } = require('../../support/databases');

const isPg = ({ dialect }) => dialect === 'postgres';

const openPool = ({ place, size, track }) =>
  isPg(place)
    ? track(trackPg, new pg.Pool({ connectionString: place.connection, max: size }))
    : track(trackMysql2, mysql2.createPool({ uri: place.connection, connectionLimit: size }));

const endPool = (pool) => new Promise((resolve) => pool.end(resolve));
const moduleFor = ({ place, track }) => (isPg(place) ? track(trackPg, pg) : track(trackMysql2, mysql2));

/** The blog in plain SQL. `query` gives rows, and `borrow` a connection. */
function plainSql({ query, borrow, close }) {
  const retitle = (run) => (id, title) => run('update posts set title = ? where id = ?', [title, id]);
  return {
    post: async (id) => (await query('select id, title from posts where id = ?', [id]))[0],
    titles: async () => (await query('select title from posts order by id', [])).map(({ title }) => title),
    async comments(id) {
      const sql =
        'select c.body from posts p join comments c on c.post_id = p.id where p.id = ? order by c.id';
      return (await query(sql, [id])).map(({ body }) => body);
    },
    retitle: retitle(query),
    add: (id, title) => query('insert into posts (id, title) values (?, ?)', [id, title]),
    remove: (id) => query('delete from posts where id = ?', [id]),
    comment: (id, postId, body) =>
      query('insert into comments (id, post_id, body) values (?, ?, ?)', [id, postId, body]),
    async transaction(work) {
      const { run, release } = await borrow();
      try {
        await run('begin', []);
        await work({ retitle: retitle(run) });
        await run('commit', []);
      } catch (error) {
        await run('rollback', []);
        throw error;
      } finally {
        release();
      }
    },
    close,
  };
}

function rawPg(setting) {
  const pool = openPool(setting);
  const on = (target) => async (sql, values) => {
    let position = 0;
    return (
      await target.query(
        sql.replace(/\?/g, () => `$${++position}`),
        values,
      )
    ).rows;
  };
  const borrow = () =>
    pool.connect().then((client) => ({ run: on(client), release: () => client.release() }));
  return plainSql({ query: on(pool), borrow, close: () => pool.end() });
}

const rawMysql2 = (method) => (setting) => {
  const options = { uri: setting.place.connection, connectionLimit: setting.size };
  const pool = setting.track(trackMysql2, require('mysql2/promise').createPool(options));
  const on = (target) => async (sql, values) =>
    (await target[values.length > 0 ? method : 'query'](sql, values))[0];
  const borrow = () =>
    pool.getConnection().then((lent) => ({ run: on(lent), release: () => lent.release() }));
  return plainSql({ query: on(pool), borrow, close: () => pool.end() });
};

function knex({ place, size, track }) {
  const db = track(queryCache, connect(place, { pool: { min: 0, max: size } }));
  const retitle = (on) => (id, title) => on('posts').where({ id }).update({ title });
  return {
    post: (id) => db('posts').where({ id }).first(),
    titles: () => db('posts').orderBy('id').pluck('title'),
    comments: (id) =>
      db('posts')
        .join('comments', 'post_id', 'posts.id')
        .where('posts.id', id)
        .orderBy('comments.id')
        .pluck('body'),
    retitle: retitle(db),
    add: (id, title) => db('posts').insert({ id, title }),
    remove: (id) => db('posts').where({ id }).del(),
    comment: (id, postId, body) => db('comments').insert({ id, post_id: postId, body }),
    transaction: (work) => db.transaction((trx) => work({ retitle: retitle(trx) })),
    close: () => db.destroy(),
  };
}

function drizzle(setting) {
  const { eq } = require('drizzle-orm');
  const core = require(isPg(setting.place) ? 'drizzle-orm/pg-core' : 'drizzle-orm/mysql-core');
  const [table, integer] = [core.pgTable ?? core.mysqlTable, core.integer ?? core.int];
  const posts = table('posts', { id: integer().primaryKey(), title: core.text() });
  const comments = table('comments', {
    id: integer().primaryKey(),
    postId: integer('post_id'),
    body: core.text(),
  });
  const pool = openPool(setting);
  const db = require(isPg(setting.place) ? 'drizzle-orm/node-postgres' : 'drizzle-orm/mysql2').drizzle(pool);
  const retitle = (on) => (id, title) => on.update(posts).set({ title }).where(eq(posts.id, id));
  return {
    post: async (id) => (await db.select().from(posts).where(eq(posts.id, id)))[0],
    titles: async () => (await db.select().from(posts).orderBy(posts.id)).map(({ title }) => title),
    async comments(id) {
      const joined = db.select().from(posts).innerJoin(comments, eq(comments.postId, posts.id));
      return (await joined.where(eq(posts.id, id)).orderBy(comments.id)).map((row) => row.comments.body);
    },
    retitle: retitle(db),
    add: (id, title) => db.insert(posts).values({ id, title }),
    remove: (id) => db.delete(posts).where(eq(posts.id, id)),
    comment: (id, postId, body) => db.insert(comments).values({ id, postId, body }),
    transaction: (work) => db.transaction((tx) => work({ retitle: retitle(tx) })),
    close: () => endPool(pool),
  };
}

function kysely(setting) {
  const { Kysely, MysqlDialect, PostgresDialect } = require('kysely');
  const pool = openPool(setting);
  const db = new Kysely({ dialect: new (isPg(setting.place) ? PostgresDialect : MysqlDialect)({ pool }) });
  const retitle = (on) => (id, title) =>
    on.updateTable('posts').set({ title }).where('id', '=', id).execute();
  return {
    post: (id) => db.selectFrom('posts').selectAll().where('id', '=', id).executeTakeFirst(),
    titles: async () =>
      (await db.selectFrom('posts').select('title').orderBy('id').execute()).map(({ title }) => title),
    async comments(id) {
      const joined = db.selectFrom('posts').innerJoin('comments', 'post_id', 'posts.id').select('body');
      return (await joined.where('posts.id', '=', id).orderBy('comments.id').execute()).map(
        ({ body }) => body,
      );
    },
    retitle: retitle(db),
    add: (id, title) => db.insertInto('posts').values({ id, title }).execute(),
    remove: (id) => db.deleteFrom('posts').where('id', '=', id).execute(),
    comment: (id, postId, body) => db.insertInto('comments').values({ id, post_id: postId, body }).execute(),
    transaction: (work) =>
      db
        .transaction()
        .setIsolationLevel('repeatable read')
        .execute((trx) => work({ retitle: retitle(trx) })),
    close: () => endPool(pool),
  };
}

async function sequelize(setting) {
  const { DataTypes, Sequelize } = require('sequelize');
  const db = new Sequelize(setting.place.connection, {
    dialectModule: moduleFor(setting),
    pool: { max: setting.size },
    define: { timestamps: false, underscored: true },
    logging: false,
  });
  const Post = db.define('post', { title: DataTypes.TEXT });
  const Comment = db.define('comment', { body: DataTypes.TEXT });
  Post.hasMany(Comment);
  // Its first query also reads the server's types, on which the first page would then depend.
  await db.authenticate();
  const retitle = (transaction) => (id, title) => Post.update({ title }, { where: { id }, transaction });
  return {
    post: async (id) => (await Post.findByPk(id))?.toJSON(),
    titles: async () => (await Post.findAll({ order: ['id'] })).map(({ title }) => title),
    comments: async (id) =>
      (await Post.findByPk(id, { include: Comment, order: [[Comment, 'id']] })).comments.map(
        ({ body }) => body,
      ),
    retitle: retitle(),
    add: async (id, title) => (await Post.create({ id, title })).toJSON(),
    remove: (id) => Post.destroy({ where: { id } }),
    comment: (id, postId, body) => Comment.create({ id, postId, body }),
    transaction: (work) => db.transaction((transaction) => work({ retitle: retitle(transaction) })),
    close: () => db.close(),
  };
}

async function typeorm(setting) {
  const { DataSource, EntitySchema } = require('typeorm');
  const id = { type: 'int', primary: true };
  const Post = new EntitySchema({
    name: 'posts',
    columns: { id, title: { type: 'text' } },
    relations: { comments: { type: 'one-to-many', target: 'comments', inverseSide: 'post' } },
  });
  const Comment = new EntitySchema({
    name: 'comments',
    columns: { id, body: { type: 'text' } },
    relations: { post: { type: 'many-to-one', target: 'posts', joinColumn: { name: 'post_id' } } },
  });
  const source = await new DataSource({
    type: isPg(setting.place) ? 'postgres' : 'mariadb',
    url: setting.place.connection,
    driver: moduleFor(setting),
    poolSize: setting.size,
    entities: [Post, Comment],
  }).initialize();
  const { manager } = source;
  const retitle = (on) => (id, title) => on.update(Post, id, { title });
  return {
    post: (id) => manager.findOneBy(Post, { id }),
    titles: async () => (await manager.find(Post, { order: { id: 'ASC' } })).map(({ title }) => title),
    async comments(id) {
      const post = await manager.findOne(Post, { where: { id }, relations: { comments: true } });
      return post.comments.sort((one, other) => one.id - other.id).map(({ body }) => body);
    },
    retitle: retitle(manager),
    add: (id, title) => manager.insert(Post, { id, title }),
    remove: (id) => manager.delete(Post, id),
    comment: (id, postId, body) => manager.save(Comment, { id, post: { id: postId }, body }),
    transaction: (work) => source.transaction((inner) => work({ retitle: retitle(inner) })),
    close: () => source.destroy(),
  };
}

function prisma(setting) {
  const { PrismaPg } = require('@prisma/adapter-pg');
  const { PrismaClient } = require('@prisma/client');
  const pool = openPool(setting);
  const extend = (client, options) => client.$extends(trackPrisma(options));
  const db = setting.track(
    extend,
    new PrismaClient({
      adapter: new PrismaPg(pool),
      transactionOptions: { maxWait: 60_000, timeout: 60_000 },
    }),
  );
  const retitle = (on) => (id, title) => on.post.update({ where: { id }, data: { title } });
  return {
    db,
    post: (id) => db.post.findUnique({ where: { id } }),
    titles: async () => (await db.post.findMany({ orderBy: { id: 'asc' } })).map(({ title }) => title),
    comments: async (id) =>
      (await db.post.findUnique({ where: { id } }).comments({ orderBy: { id: 'asc' } })).map(
        ({ body }) => body,
      ),
    retitle: retitle(db),
    add: (id, title) => db.post.create({ data: { id, title } }),
    remove: (id) => db.post.delete({ where: { id } }),
    comment: (id, postId, body) => db.comment.create({ data: { id, postId, body } }),
    transaction: (work) => db.$transaction((tx) => work({ retitle: retitle(tx) })),
    close: () => db.$disconnect().then(() => pool.end()),
  };
}

const ANY_DIALECT = { knex, Drizzle: drizzle, Kysely: kysely, Sequelize: sequelize, TypeORM: typeorm };

module.exports = {
  POSTGRES_LIBRARIES: { pg: rawPg, ...ANY_DIALECT, Prisma: prisma },
  MARIADB_LIBRARIES: {
    'mysql2’s query': rawMysql2('query'),
    'mysql2’s execute': rawMysql2('execute'),
    ...ANY_DIALECT,
  },
};
