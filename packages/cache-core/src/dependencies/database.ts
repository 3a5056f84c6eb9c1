import { resolve } from 'node:path';
import { types } from 'node:util';
import type { Knex } from 'knex';
import { aName, checkValue, isObject, rule } from '../foundation/check.js';
import { processWide } from '../foundation/process-wide.js';
import { randomId } from '../foundation/random-id.js';
import { fingerprint } from '../storage/canonical.js';
import { type Dependency, DEPENDENCY_RULES, type DependencyOptions, probeDependency } from './dependency.js';
import { aKnex, type DatabaseClient, type Dialect, dialectOf } from './sql/client.js';
import { selectRows } from './sql/statement.js';

export interface DbDependencyOptions extends DependencyOptions {
  /**
   * Names the database, the same way in every process. Give it when knex's `connection` is a function,
   * or processes can't share the entries. Default: taken from the connection settings.
   */
  database?: string;
}

type Query = string | Knex.QueryBuilder | Knex.Raw;
type Bindings = readonly Knex.RawBinding[] | Knex.ValueDict;

const OWNER = 'dbDependency()';
const RULES = { ...DEPENDENCY_RULES, database: aName };
const READS = ['select', 'first', 'pluck', 'raw'];
const LOCATION_SETTINGS = ['host', 'port', 'socketPath', 'database', 'user', 'options'];

// Rows as lists and values unparsed, or a change could hide in a second column of the same name, in the
// microseconds of a time, or in the last digits of a large number.
const UNPARSED: Readonly<Record<Dialect, object>> = {
  postgres: { rowMode: 'array', types: { getTypeParser: () => (text: unknown) => text } },
  mysql: { rowsAsArray: true, typeCast: (field: { buffer(): unknown }) => field.buffer() },
  sqlite: { safeIntegers: true },
};

const aQuery = rule(
  'SQL text or a query builder',
  (value) => aName.accepts(value) || (isObject(value) && typeof value.toSQL === 'function'),
);

const unnamed = processWide('unnamed-clients', () => new WeakMap<object, string>());

/**
 * Identifies the database from its settings, with no call to the server. Two names for one only cost
 * misses.
 */
function locationOf({ client }: Knex): unknown {
  const { connection: settings = {}, searchPath } = client.config;
  if (
    typeof settings === 'function' ||
    (client.dialect === 'sqlite3' && /^$|:memory:|mode=memory/.test(settings.filename ?? ''))
  ) {
    const owner: object = client.pool ?? client;
    return unnamed.get(owner) ?? unnamed.set(owner, randomId()).get(owner);
  }
  if (client.dialect === 'sqlite3') return resolve(settings.filename);
  const url = String(typeof settings === 'string' ? settings : (settings.connectionString ?? settings.uri));
  const withoutPassword = url.replace(/(\/\/[^:/]*):.*@/, '$1@').replace(/password=[^&]*/, '');
  return [withoutPassword, searchPath, LOCATION_SETTINGS.map((name) => String(settings[name]))];
}

/** An object in the place of the bindings is the options, unless the SQL names one of its fields. */
function areBindings(query: Query, given: unknown): boolean {
  if (typeof query !== 'string') return false;
  return !isObject(given) || Object.keys(given).some((name) => query.includes(`:${name}`));
}

const cellsOf = (row: object): unknown[] =>
  Object.values(row).map((cell) => (types.isArrayBuffer(cell) ? Buffer.from(cell) : cell));

/**
 * Changes when a query's result does. The query runs on every check, and never through a query cache,
 * so keep it cheap or give `checkEvery`. Entries keep a digest of it, never the SQL.
 *
 * @example
 * dbDependency(knex, 'select max(updated_at), count(*) from posts where blog_id = ?', [7]);
 * dbDependency(knex, knex('posts').max('updated_at'), { checkEvery: 5 });
 */
export function dbDependency(
  knex: Knex,
  sql: string,
  bindings?: Bindings,
  options?: DbDependencyOptions,
): Dependency;
export function dbDependency(knex: Knex, query: Query, options?: DbDependencyOptions): Dependency;
export function dbDependency(
  knex: Knex,
  query: Query,
  third?: unknown,
  fourth?: DbDependencyOptions,
): Dependency {
  checkValue(OWNER, 'the first argument', knex, aKnex);
  checkValue(OWNER, 'the query', query, aQuery);
  const [given, options] =
    fourth !== undefined || areBindings(query, third)
      ? [third, fourth]
      : [undefined, third as DbDependencyOptions];
  if (typeof query !== 'string' && given !== undefined && !(Array.isArray(given) && given.length === 0)) {
    throw new TypeError(`${OWNER}: a query builder carries its own bindings`);
  }
  // Compiled now, so that a later change to the builder changes nothing.
  const built = typeof query === 'string' ? knex.raw(query, given as Bindings) : query;
  const { sql, bindings = [], method } = built.toSQL();
  if (!READS.includes(method)) throw new TypeError(`${OWNER}: the query must be a read, but is "${method}"`);

  const client = knex.client as DatabaseClient;
  const statement = { sql, bindings: [...bindings], options: UNPARSED[dialectOf(client)] };
  const id = `db:${fingerprint([options?.database ?? locationOf(knex), sql, bindings], `${OWNER}: the query`)}`;
  const look = async (): Promise<unknown> => (await selectRows<object>(client, statement)).map(cellsOf);
  return probeDependency(OWNER, { id, look }, options, RULES);
}
