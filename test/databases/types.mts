// Never run: types.test.js compiles it.
import { createCache } from '@x/cache-core';
import { createParams } from '@x/db-params';
import { type CachedKnex, queryCache } from '@x/query-cache';
import type { Request } from 'express';
import knex, { type Knex } from 'knex';

interface Post {
  id: number;
  title: string;
}

declare module 'knex/types/tables.js' {
  interface Tables {
    posts: Post;
  }
}

type Same<One, Other> =
  (<T>() => T extends One ? 1 : 2) extends <T>() => T extends Other ? 1 : 2 ? true : false;
declare function typeOf<Actual>(value: Actual): {
  is<Expected>(...same: Same<Actual, Expected> extends true ? [] : [never]): void;
};

const cache = createCache();
const db = queryCache(knex({ client: 'pg' }), { cache, enabled: (req: Request) => req.path !== '/admin' });
const asKnex: Knex = db;
const asCached: CachedKnex = db;

typeOf(await db('posts').cache()).is<Post[]>();
typeOf(await db('posts').where({ id: 1 }).first().cache(60)).is<Post | undefined>();
typeOf(await db('posts').cache({ tags: 'a' }).select('id')).is<Pick<Post, 'id'>[]>();
typeOf(await db<Post>('other').pluck('title').noCache()).is<string[]>();
typeOf(await db.raw<{ rows: Post[] }>('select 1').cache('5m')).is<{ rows: Post[] }>();
typeOf(await db.cache((db) => db('posts').first())).is<Post | undefined>();
typeOf(await db.cache(async (db) => db.noCache((db) => db('posts')), 60)).is<Post[]>();
typeOf(await db.transaction((trx) => trx.noCache((trx) => trx('posts').cache()))).is<Post[]>();
typeOf(await asCached.withUserParams({}).cache((db) => db('posts'))).is<Post[]>();
// @ts-expect-error -- a wrong type is noticed
typeOf(await db('posts').cache()).is<string[]>();
// @ts-expect-error -- no such option
db('posts').cache({ ttl: 60 });
// @ts-expect-error -- only a wrapped instance has blocks
await asKnex.cache(() => 1);

const params = await createParams(db, { cache, defaults: { perPage: 10, open: true, menu: ['home'] } });
typeOf(await params.get('perPage')).is<number>();
typeOf(await params.get('open', 'unused')).is<boolean>();
typeOf((await params.load()).menu).is<string[]>();
typeOf((await params.load(['perPage'])).perPage).is<number | undefined>();
await params.set('open', false);
await params.set('other', { any: ['json'] });
await params.import({ perPage: 20, other: 1 });
// @ts-expect-error -- its default is a number
await params.set('perPage', '20');
// @ts-expect-error -- its default is a number
await params.import({ perPage: '20' });
// @ts-expect-error -- without a default it is any JSON
typeOf(await params.get('other')).is<string>();
// @ts-expect-error -- undefined must not mean all
await params.purge(undefined);
