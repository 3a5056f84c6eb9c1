import type { EntryArguments } from '@x/cache-core/internal';
import type { Knex } from 'knex';
import type { TrackerMethods } from '../methods.js';

/** What `queryCache()` adds to a knex instance, and to its transactions. */
export interface QueryCacheMethods extends TrackerMethods {
  /**
   * Caches the reads that `task` makes through this database, however deep down. `options` may be just
   * a duration. Blocks nest: the innermost duration wins, and tags and dependencies add up.
   *
   * @example
   * const posts = await db.cache((db) => db('posts').limit(10), { duration: 60, tags: ['home'] });
   */
  cache<T>(task: (db: this) => T, ...options: EntryArguments): Promise<Awaited<T>>;
  /**
   * Runs `task` so that its reads go to the database, inside `db.cache()` too.
   *
   * @example
   * const stock = await db.noCache((db) => db('stock').where({ id }).first());
   */
  noCache<T>(task: (db: this) => T): Promise<Awaited<T>>;
  /**
   * The tags that a read depends on, without running it. They show how far it is narrowed.
   *
   * @example
   * await db.tagsOf(db('posts').where({ id: 7 })); // ['public.posts[id=7].*', 'public.posts[id=?]']
   */
  tagsOf(query: Knex.QueryBuilder | Knex.Raw): Promise<string[]>;
}

/** A knex instance that has been through `queryCache()`. */
export type CachedKnex<Db extends Knex = Knex> = {
  withUserParams(params: Record<string, unknown>): CachedKnex<Db>;
} & Db &
  QueryCacheMethods;

/** What `queryCache()` adds to builders and raw queries. It wins over any enclosing block. */
interface CacheableQuery {
  /**
   * Caches this read. `options` may be just a duration.
   *
   * @example
   * const post = await db('posts').where({ id }).first().cache(60);
   */
  cache(...options: EntryArguments): this;
  /**
   * Sends this read to the database, inside `db.cache()` too.
   *
   * @example
   * const stock = await db('stock').where({ id }).first().noCache();
   */
  noCache(): this;
}

// Each step of a chain returns knex's own type, so only adding to that type keeps the result's.
/* eslint-disable @typescript-eslint/no-namespace, @typescript-eslint/no-empty-object-type,
  @typescript-eslint/no-unused-vars, @typescript-eslint/no-explicit-any -- these repeat knex's declarations */
declare module 'knex' {
  namespace Knex {
    interface QueryBuilder<TRecord extends {} = any, TResult = any> extends CacheableQuery {}
    interface Raw<TResult = any> extends CacheableQuery {}
    interface Transaction<TRecord extends {} = any, TResult = any[]> extends QueryCacheMethods {}
  }
}
