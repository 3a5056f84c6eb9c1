import { hash } from 'node:crypto';
import type { Dialect } from '../../dependencies/sql/client.js';

/** What the store's SQL must say in each database's own way. A `table` comes quoted. */
export interface SqlDialect {
  /** Milliseconds since 1970 by the database's clock, which all processes share. */
  readonly now: string;
  create(table: string, index: string): string[];
  /** Follows an insert, to make it replace. */
  readonly orReplace: string;
  /** Whether a write can return rows. */
  readonly returning: boolean;
  /** Deletes at most `limit` rows. It names `cache_key`, and so fails on a table that is not a store's. */
  deleteSome(table: string, condition: string, limit: number): string;
  /** Adds one to the counter whose key is bound, if it is there and in digits, and tells the sum. */
  addOne(table: string): string;
  /** A condition on the row's value, with its one binding. */
  holds(value: Buffer): [sql: string, binding: unknown];
  bindKey(key: string): unknown;
}

const standard = {
  orReplace: `on conflict (cache_key) do update set cache_value = excluded.cache_value, expires_at = excluded.expires_at`,
  returning: true,
  holds: (value: Buffer): [string, unknown] => ['cache_value = ?', value],
  bindKey: (key: string): string => key,
};

export const SQL_DIALECTS: Readonly<Record<Dialect, SqlDialect>> = {
  postgres: {
    ...standard,
    now: '(extract(epoch from statement_timestamp()) * 1000)::bigint',
    // Sent as one string, the statements run in one transaction.
    create: (table) => [
      `create table ${table} (cache_key varchar(250) collate "C" primary key,
         cache_value bytea not null, expires_at bigint not null);
       create index on ${table} (expires_at)`,
    ],
    deleteSome: (table, condition, limit) =>
      `delete from ${table} where cache_key = any (array(
         select cache_key from ${table} where ${condition} limit ${limit} for update skip locked))`,
    addOne: (table) =>
      `update ${table} set cache_value = convert_to((encode(cache_value, 'escape')::bigint + 1)::text, 'UTF8')
       where cache_key = ? and encode(cache_value, 'escape') ~ '^[0-9]{1,16}$'
       returning encode(cache_value, 'escape') as sum`,
  },
  mysql: {
    // Not unix_timestamp(), which goes through the session's time zone, and its ambiguous hour.
    now: `(timestampdiff(microsecond, '1970-01-01', utc_timestamp(3)) div 1000)`,
    create: (table) => [
      `create table if not exists ${table} (cache_key varbinary(250) primary key,
         cache_value longblob not null, expires_at bigint not null, index (expires_at)) engine = InnoDB`,
    ],
    orReplace: 'on duplicate key update cache_value = values(cache_value), expires_at = values(expires_at)',
    returning: false,
    deleteSome: (table, condition, limit) =>
      `delete from ${table} where cache_key is not null and ${condition} limit ${limit}`,
    addOne: (table) =>
      `update ${table} set cache_value = cast(last_insert_id(cast(cache_value as unsigned) + 1) as binary)
       where cache_key = ? and hex(cache_value) regexp '^(3[0-9]){1,16}$'`,
    // A digest, so that a swap's two values need not fit in one packet.
    holds: (value) => ['unhex(sha2(cache_value, 256)) = ?', hash('sha256', value, 'buffer')],
    // The driver escapes text itself, wrongly under NO_BACKSLASH_ESCAPES. Bytes go as hex digits.
    bindKey: (key) => Buffer.from(key),
  },
  sqlite: {
    ...standard,
    now: `cast((julianday('now') - 2440587.5) * 86400000 as integer)`,
    create: (table, index) => [
      `create table if not exists ${table} (cache_key text not null primary key,
         expires_at integer not null, cache_value blob not null)`,
      `create index if not exists ${index} on ${table} (expires_at)`,
    ],
    deleteSome: (table, condition, limit) =>
      `delete from ${table} where cache_key in (select cache_key from ${table} where ${condition} limit ${limit})`,
    addOne: (table) =>
      `update ${table} set cache_value = cast(cast(cache_value as integer) + 1 as blob)
       where cache_key = ? and cache_value = cast(abs(cast(cache_value as integer)) as blob)
       returning cast(cache_value as text) as sum`,
  },
};
