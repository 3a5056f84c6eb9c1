import { dialectOf } from '@x/cache-core/internal';
import type { WriteCounts, WriteSender } from '../../tracking/rows/write-sender.js';
import type { BoundSql } from '../../sql/recogniser/recognise.js';
import type { Client, Query } from './internals.js';

/** A query to which knex has added the driver's answer. */
interface Answered extends Query {
  readonly response: unknown;
  /** SQLite only. */
  readonly context?: { readonly changes?: number; readonly lastID?: number | bigint };
}

/** Driver options that take the place of the SQL or its bindings. */
const REPLACING_OPTIONS = ['text', 'sql', 'values'];

/** knex's `sqlite3` client, and those built on it, count the changed rows of these alone: not of `truncate`. */
const COUNTED_METHODS = ['insert', 'update', 'counter', 'del'];

function sqliteCounts({ response, context }: Answered): WriteCounts {
  if (Array.isArray(response)) return { affectedRows: response.length };
  return { affectedRows: context?.changes as number, insertId: context?.lastID };
}

/** A query as the driver is about to get it, and if it may be a write, the means to send other SQL for it. */
export function boundSqlOf(
  client: Client,
  query: Query,
  send: (query: Query) => Promise<unknown>,
): BoundSql | WriteSender<unknown> | undefined {
  const { sql, bindings, method, options } = query;
  if (typeof sql !== 'string' || (options && REPLACING_OPTIONS.some((name) => name in options)))
    return undefined;
  const dialect = dialectOf(client);
  const isCounted =
    dialect !== 'sqlite' || client.driverName === 'better-sqlite3' || COUNTED_METHODS.includes(method);
  // A prepared statement's name is tied to its text.
  if (method === 'select' || options?.name !== undefined || !isCounted) return { sql, bindings };
  return {
    sql,
    bindings,
    send(other) {
      if (other === undefined) return send(query);
      // knex's events show the query that it made, with the answer.
      return (send({ ...query, sql: other }) as Promise<Answered>).then(({ response, context }) =>
        Object.assign(query, context ? { response, context } : { response }),
      );
    },
    resultOf(sent) {
      const { response } = sent as Answered;
      if (dialect === 'sqlite') return sqliteCounts(sent as Answered);
      return dialect === 'mysql' ? (response as unknown[])[0] : response;
    },
  };
}
