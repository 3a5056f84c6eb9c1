import { rule } from '../../foundation/check.js';
import { processWide } from '../../foundation/process-wide.js';
import { AS_TEXT, asOwnStatement, isDiscarded, parsingOf } from './drivers.js';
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

/** A client's pool, below knex's events and the app's hooks, such as `postProcessResponse`. */
export function poolOf(client: DatabaseClient): SqlPool {
  const dialect = dialectOf(client);
  return {
    dialect,
    withConnection: (task) => onConnection(client, task),
    async select<Row>(connection: object, sql: string, bindings: readonly unknown[] = []) {
      const query = { sql, bindings, method: 'select', options: { ...AS_TEXT[dialect] } };
      return client.processResponse(await asOwnStatement(() => client._query(connection, query))) as Row[];
    },
    parsingOf: (connection) => parsingOf(client.driverName, connection, client.connectionSettings),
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
