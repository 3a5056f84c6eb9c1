import { type DatabaseClient, dialectOf, onConnection } from './client.js';
import { asOwnStatement } from './drivers.js';

export interface Statement {
  /** With `?` for each binding. */
  readonly sql: string;
  readonly bindings?: readonly unknown[];
  /** For the driver. */
  readonly options?: object;
}

interface Positioning {
  positionBindings(sql: string): string;
}

interface QueryResult {
  readonly response: { rows: unknown[]; rowCount: number } & [{ affectedRows: number; insertId: unknown }];
  readonly context: { changes: number };
}

/**
 * libsql (recognised by its `sync` method) leaves a statement open after a lock error. The connection's
 * later writes then seem to work, but stay uncommitted and keep the file locked, so knex is told to replace
 * it.
 */
function discardIfStuck(connection: object, error: unknown): void {
  if ('sync' in connection && /\bdatabase is locked\b/.test(String(error))) {
    Object.assign(connection, { __knex__disposed: error });
  }
}

/**
 * Runs a statement below knex's runner, where neither `@x/query-cache` nor the app's own hooks and query
 * log see it. It holds a connection for that one statement, so a pool of one is enough.
 */
function run(
  client: DatabaseClient,
  statement: Statement,
  method: string,
  assertWanted?: () => void,
): Promise<QueryResult> {
  const sql = (client as DatabaseClient & Positioning).positionBindings(statement.sql);
  return onConnection(client, async (connection) => {
    assertWanted?.();
    try {
      const query = { bindings: [], ...statement, sql, method };
      return (await asOwnStatement(() => client._query(connection, query))) as QueryResult;
    } catch (error) {
      // MySQL's drivers attach the statement with its values, which would then reach the app's log.
      if (typeof error === 'object' && error !== null) Reflect.deleteProperty(error, 'sql');
      discardIfStuck(connection, error);
      throw error;
    }
  });
}

export async function selectRows<Row>(client: DatabaseClient, statement: Statement): Promise<Row[]> {
  const { response } = await run(client, statement, 'select');
  const dialect = dialectOf(client);
  return (dialect === 'postgres' ? response.rows : dialect === 'mysql' ? response[0] : response) as Row[];
}

/** Returns how many rows were matched. `assertWanted` may throw once a connection is free. */
export async function changeRows(
  client: DatabaseClient,
  statement: Statement,
  assertWanted?: () => void,
): Promise<number> {
  const { response, context } = await run(client, statement, 'update', assertWanted);
  const dialect = dialectOf(client);
  if (dialect === 'sqlite') return Number(context.changes);
  return dialect === 'postgres' ? response.rowCount : response[0].affectedRows;
}

/** For MySQL, whose update can't return rows: returns what it gave `last_insert_id()`, if it matched one. */
export async function changeAndTell(client: DatabaseClient, statement: Statement): Promise<unknown> {
  const [{ affectedRows, insertId }] = (await run(client, statement, 'update')).response;
  return affectedRows > 0 ? insertId : undefined;
}
