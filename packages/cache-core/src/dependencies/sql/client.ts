import { rule } from '../../foundation/check.js';

export type Dialect = 'postgres' | 'mysql' | 'sqlite';

/** The part of a knex client that the suite's own statements need. Most of it is outside knex's types. */
export interface DatabaseClient {
  readonly dialect: string;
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

/** Runs a constant query below knex's events and the app's hooks, such as `postProcessResponse`. */
export async function selectOn<Row>(client: DatabaseClient, connection: object, sql: string): Promise<Row[]> {
  const options =
    dialectOf(client) === 'mysql' ? { typeCast: asText, rowsAsArray: false, nestTables: false } : {};
  const response = await client._query(connection, { sql, bindings: [], method: 'select', options });
  return client.processResponse(response) as Row[];
}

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

// MySQL gives some of its catalogue as bytes, and the app's own `typeCast` could make anything of it.
function asText(field: { buffer(): Buffer | null }): string | null {
  return field.buffer()?.toString() ?? null;
}
