// A process of its own, since Objection is an ES module, which jest can't require. It prints what it saw.
import { createCache } from '@x/cache-core';
import { queryCache } from '@x/query-cache';
import { knexSnakeCaseMappers, Model } from 'objection';
import { connect } from '../../../../test/support/databases.js';

class Post extends Model {
  static tableName = 'posts';
}

class User extends Model {
  static tableName = 'users';
  static relationMappings = {
    posts: {
      relation: Model.HasManyRelation,
      modelClass: Post,
      join: { from: 'users.id', to: 'posts.userId' },
    },
  };
}

const db = queryCache(connect(JSON.parse(process.argv[2]), knexSnakeCaseMappers()), { cache: createCache() });
Model.knex(db);
let sent = 0;
db.on('query', () => sent++);

async function read() {
  const before = sent;
  const users = await db.cache(() =>
    Promise.all([
      User.query().findById(1).withGraphFetched('posts'),
      User.query().findById(1).withGraphJoined('posts'),
    ]),
  );
  return { isHit: sent === before, areModels: users.every(({ posts }) => posts[0] instanceof Post), users };
}

const seen = [await read(), await read()];
await User.transaction((trx) => User.relatedQuery('posts', trx).for(1).patch({ title: 'new' }));
seen.push(await read());
console.log(JSON.stringify(seen));
await db.destroy();
