import type { Cache } from '@x/cache-core';
import { aBoolean, aCache, isObject, names, oneOf, required, rule, type Rules } from '@x/cache-core/internal';

/** The options of every tracker. Tables go by their names in the database, with or without a schema. */
export interface TrackerOptions {
  /** The cache that writes invalidate. Give values, pages and fragments the same one. */
  cache: Cache;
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

export const TRACKER_RULES: Rules = {
  cache: required(aCache),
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
