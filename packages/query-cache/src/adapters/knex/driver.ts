import { dialectOf, identify, onConnection, selectOn } from '@x/cache-core/internal';
import type { Driver } from '../../schema/database.js';
import type { Client } from './internals.js';

/** Whether an error came from the server: pg gives those a `severity`, and mysql2 a `sqlState`. */
function isServerError(error: unknown): boolean {
  const { severity, sqlState } = Object(error) as { severity?: string; sqlState?: string };
  return Boolean(severity ?? sqlState);
}

export function knexDriver(client: Client): Driver {
  const dialect = dialectOf(client);
  return {
    dialect,
    acquireConnection: () => client.acquireConnection(),
    releaseConnection: (connection) => client.releaseConnection(connection),
    withConnection: (task) => onConnection(client, task),
    identify: (connection) => identify(client, connection),
    select: (connection, sql) => selectOn(client, connection, sql),
    isDiscarded: (connection) => Boolean((connection as { __knex__disposed?: unknown }).__knex__disposed),
    isConnectionLost: (error) => dialect !== 'sqlite' && !isServerError(error),
  };
}
