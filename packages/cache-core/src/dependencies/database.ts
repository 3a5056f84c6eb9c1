import { types } from 'node:util';
import type { Knex } from 'knex';
import { aName, checkValue, isObject, rule } from '../foundation/check.js';
import { warnOfSurplus } from '../foundation/surplus.js';
import { attempt, type MaybePromise, then } from '../foundation/maybe.js';
import { fingerprint } from '../storage/canonical.js';
import {
  type Dependency,
  DEPENDENCY_RULES,
  type DependencyOptions,
  type Probe,
  probeDependency,
} from './dependency.js';
import { aKnex, type DatabaseClient, type Dialect, dialectOf, identityOf } from './sql/client.js';
import type { Identity } from './sql/identity.js';
import { settingsNamedIn } from './sql/settings.js';
import { selectRows } from './sql/statement.js';

export interface DbDependencyOptions extends DependencyOptions {
  /**
   * Names the database, the same way in every process. Give it when knex's `connection` is a function,
   * or processes can't share the entries. Pools that see different rows, such as two tenants', need different
   * names. Default: the server is asked.
   */
  database?: string;
}

type Query = string | Knex.QueryBuilder | Knex.Raw;
type Bindings = readonly Knex.RawBinding[] | Knex.ValueDict;

const OWNER = 'dbDependency()';
const RULES = { ...DEPENDENCY_RULES, database: aName };
const READS = ['select', 'first', 'pluck', 'raw'];

// Rows as lists and values unparsed, or a change could hide in a second column of the same name, in the
// microseconds of a time, or in the last digits of a large number.
const UNPARSED: Readonly<Record<Dialect, object>> = {
  postgres: { rowMode: 'array', types: { getTypeParser: () => (text: unknown) => text } },
  mysql: { rowsAsArray: true, nestTables: false, typeCast: (field: { buffer(): unknown }) => field.buffer() },
  sqlite: { safeIntegers: true },
};

const aQuery = rule(
  'SQL text or a query builder',
  (value) => aName.accepts(value) || (isObject(value) && typeof value.toSQL === 'function'),
);

/**
 * A probe's id is the query and the identity of the pool's connections. While that is unknown, the pool's own
 * id stands in, which no other pool or process has. A function may give each connection another database, so
 * such a pool keeps its own.
 */
function probeOn(
  { client }: Knex,
  sql: string,
  query: string,
  read: () => Promise<unknown>,
): Pick<Probe, 'id' | 'hasId' | 'look'> {
  const identity = identityOf(client);
  const settings = settingsNamedIn(sql);
  const prefix = `db:${query}:`;
  if (typeof client.config.connection === 'function' || settings.includes(undefined))
    return { id: prefix + identity.id, look: read };
  for (const name of settings) identity.watch(name as string);
  let known: Identity | undefined;
  const ask = (): MaybePromise<unknown> => then(identity.current(), (answer) => (known = answer));
  const probe = {
    get id(): string {
      known = identity.latest ?? known;
      const isPartial = known?.key && known.opaque && (known.opaque.length > 0 || sql.includes('@'));
      return prefix + ((!isPartial && known?.key) || identity.id);
    },
    hasId: (id: string): MaybePromise<boolean> =>
      id.startsWith(prefix) &&
      attempt(
        () => then(ask(), () => probe.id === id),
        () => false,
      ),
    look: () => then(ask(), read),
  };
  return probe;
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
  warnOfSurplus('dbDependency()', arguments, 4);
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
  const read = async (): Promise<unknown> => (await selectRows<object>(client, statement)).map(cellsOf);
  const digestOf = (...parts: unknown[]): string => fingerprint(parts, `${OWNER}: the query`);
  const probe = options?.database
    ? { id: `db:${digestOf(options.database, sql, bindings)}`, look: read }
    : probeOn(knex, sql, digestOf(sql, bindings), read);
  return probeDependency(OWNER, probe, options, RULES);
}
