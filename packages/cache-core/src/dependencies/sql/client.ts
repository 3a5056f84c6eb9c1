import { rule } from '../../foundation/check.js';
import { processWide } from '../../foundation/process-wide.js';
import { PoolIdentity } from './identity.js';
import type { Dialect, SqlPool } from './pool.js';

export type { Dialect };

/** The part of a knex client that the suite's own statements need. Most of it is outside knex's types. */
export interface DatabaseClient {
  readonly dialect: string;
  readonly driverName: string;
  readonly connectionSettings?: Readonly<Record<string, unknown>>;
  readonly pool?: { readonly destroyed?: boolean };
  acquireConnection(): Promise<object>;
  releaseConnection(connection: object): Promise<void>;
  _query(connection: object, query: object): Promise<unknown>;
  processResponse(response: unknown): unknown;
}

const DIALECTS: Readonly<Record<string, Dialect>> = {
  postgresql: 'postgres',
  mysql: 'mysql',
  sqlite3: 'sqlite',
};

export const dialectOf = (client: Pick<DatabaseClient, 'dialect'>): Dialect =>
  DIALECTS[client.dialect] as Dialect;

export const aKnex = rule(
  'a knex instance for PostgreSQL, MySQL, MariaDB or SQLite, not a transaction',
  (value) => {
    const { client, isTransaction } = (value ?? {}) as { client?: DatabaseClient; isTransaction?: boolean };
    return typeof value === 'function' && !isTransaction && Object.hasOwn(DIALECTS, client?.dialect ?? '');
  },
);

export async function onConnection<T>(
  client: DatabaseClient,
  task: (connection: object) => Promise<T>,
): Promise<T> {
  // A pool that is closing would never answer, and its time-out would keep the process alive for a minute.
  if (client.pool?.destroyed) throw new Error('knex has been destroyed');
  const connection = await client.acquireConnection();
  try {
    return await task(connection);
  } finally {
    await client.releaseConnection(connection);
  }
}

// The app's own parsers could make anything of a value, and MySQL gives some of its catalogue as bytes.
const AS_TEXT: Readonly<Record<Dialect, object>> = {
  postgres: { types: { getTypeParser: () => String } },
  mysql: {
    typeCast: (field: { buffer(): Buffer | null }) => field.buffer()?.toString() ?? null,
    rowsAsArray: false,
    nestTables: false,
  },
  sqlite: {},
};

/** How knex, pg, mysql2 and mariadb mark a connection that is closed. */
function isDiscarded(connection: object): boolean {
  const marks = connection as Record<string, unknown> & { isValid?: () => boolean };
  return Boolean(marks.__knex__disposed || marks._ending || marks._closing || marks.isValid?.() === false);
}

// The drivers' settings that change what a row is parsed into.
const PARSING = `dateStrings timezone typeCast supportBigNumbers bigNumberStrings decimalNumbers jsonStrings
  rowsAsArray nestTables charset binary bigIntAsNumber decimalAsNumber checkNumberRange autoJsonMap
  bitOneIsBoolean arrayParenthesis permitSetMultiParamEntries stringifyObjects`.split(/\s+/);

interface DriverConnection {
  /** mysql2's settings. */
  readonly config?: object;
  /** pg's: the parsers from its settings, and those that were set on this connection. */
  readonly _types?: { _types?: { getTypeParser?: unknown }; text?: object; binary?: object };
  readonly binary?: boolean;
}

/** The connection is asked where it can be, since knex has no settings for a pool that it was given. */
function parsingOf(client: DatabaseClient, { config, _types: types, binary }: DriverConnection): string {
  const settings: Record<string, unknown> = { binary, ...(config ?? client.connectionSettings) };
  const parts = [
    client.driverName,
    ...PARSING.map((name) => settings[name]),
    types?._types?.getTypeParser,
    Object.entries({ ...types?.text, ...types?.binary }),
    (settings.options as { safeIntegers?: boolean } | undefined)?.safeIntegers,
    // A date without a zone is read in the zone of the process.
    new Intl.DateTimeFormat().resolvedOptions().timeZone,
  ];
  return JSON.stringify(parts.map(String));
}

/** A client's pool, below knex's events and the app's hooks, such as `postProcessResponse`. */
export function poolOf(client: DatabaseClient): SqlPool {
  const dialect = dialectOf(client);
  return {
    dialect,
    withConnection: (task) => onConnection(client, task),
    async select<Row>(connection: object, sql: string, bindings: readonly unknown[] = []) {
      const query = { sql, bindings, method: 'select', options: { ...AS_TEXT[dialect] } };
      return client.processResponse(await client._query(connection, query)) as Row[];
    },
    parsingOf: (connection) => parsingOf(client, connection),
    isDiscarded,
  };
}

const identities = processWide('pool-identities', () => new WeakMap<object, PoolIdentity>());

/** One for each pool, so that what the query cache learns of it holds for its other users too. */
export function identityOf(client: DatabaseClient): PoolIdentity {
  const owner = client.pool ?? client;
  if (!identities.has(owner)) identities.set(owner, new PoolIdentity(poolOf(client)));
  return identities.get(owner) as PoolIdentity;
}
