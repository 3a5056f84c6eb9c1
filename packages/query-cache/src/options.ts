import type { IncomingMessage } from 'node:http';
import type { Cache, Duration, EntryOptions } from '@x/cache-core';
import {
  aBoolean,
  aCache,
  aFunction,
  either,
  ENTRY_RULES,
  isObject,
  names,
  oneOf,
  required,
  rule,
  type Rules,
} from '@x/cache-core/internal';

/**
 * The options of `queryCache()`. Those of an entry hold for every cached result, as an outermost block's
 * would. Tables go by their names in the database, with or without a schema.
 */
export interface QueryCacheOptions<Req extends IncomingMessage = IncomingMessage> extends EntryOptions {
  /** The cache that keeps the results. Give pages and fragments the same one. */
  cache: Cache;
  /** How long a result is kept, unless its query says otherwise. Default: 3600 seconds. */
  duration?: Duration;
  /**
   * Whether results are cached. A function is asked for each query that a request makes; outside requests
   * results are then cached. Reads tag and writes invalidate either way. Default: `true`.
   */
  enabled?: boolean | ((req: Req) => boolean | Promise<boolean>);
  /** Whether every read tags its scope with its tables, and every write invalidates its own. Default: `true`. */
  autoInvalidate?: boolean;
  /** What a write invalidates: the rows and columns that it may have changed, or whole tables. Default: `'row'`. */
  granularity?: 'row' | 'table';
  /** Busy tables, such as sessions, whose changes invalidate nothing. Default: none. */
  ignoreTables?: readonly string[];
  /** For a table, the tables that its triggers write. Default: those that the triggers' SQL shows. */
  triggers?: Readonly<Record<string, readonly string[]>>;
  /** For an SQL function or procedure, the tables that it touches. Default: those that its SQL shows. */
  functions?: Readonly<Record<string, { reads?: readonly string[]; writes?: readonly string[] }>>;
}

const isTouches = (value: unknown): boolean =>
  isObject(value) &&
  Object.entries(value).every(
    ([name, tables]) => ['reads', 'writes'].includes(name) && names.accepts(tables),
  );

export const QUERY_CACHE_RULES: Rules = {
  cache: required(aCache),
  ...ENTRY_RULES,
  enabled: either(aBoolean, aFunction),
  autoInvalidate: aBoolean,
  granularity: oneOf('row', 'table'),
  ignoreTables: names,
  triggers: rule(
    "lists of tables by table, as in { posts: ['audit'] }",
    (value) => isObject(value) && Object.values(value).every(names.accepts),
  ),
  functions: rule(
    "tables by function, as in { top_posts: { reads: ['posts'], writes: [] } }",
    (value) => isObject(value) && Object.values(value).every(isTouches),
  ),
};
