import type { EventEmitter } from 'node:events';
import type { Method } from '../hooks.js';

// What the hooks rely on in mysql2 3. Much of it is outside its types, so the tests hold mysql2 to it.

export interface QueryOptions {
  readonly sql: string;
  readonly values?: unknown;
  readonly namedPlaceholders?: boolean | undefined;
}

/** Whatever is queued on a connection: a query, a prepared statement's run, a ping. */
export interface Command extends EventEmitter {
  onResult?: Method | undefined;
  start: Method;
  /** A query's SQL with its values written in. */
  sql?: string;
  /** A query as the app gave it. */
  readonly _queryOptions?: QueryOptions;
  readonly _executeOptions?: QueryOptions;
  readonly statement?: { readonly query: string };
  parameters?: unknown;
}

export interface Connection extends EventEmitter {
  addCommand: Method;
  query: Method;
  execute: Method;
  reset?: Method;
  changeUser: Method;
  unprepare(options: QueryOptions): unknown;
  format(sql: string, values: unknown, namedPlaceholders?: boolean): string;
  _addCommandClosedState(command: Command): void;
  /** Newer versions escape values by the server's SQL mode. */
  _sqlMode?(): unknown;
  readonly config: Readonly<Record<string, unknown>>;
  readonly stream: EventEmitter;
  readonly serverStatus?: number;
  readonly _closing?: boolean;
  readonly _fatalError?: Error | null;
}

export interface Pool extends EventEmitter {
  getConnection: Method;
  readonly _closed: boolean;
  readonly _allConnections: { readonly length: number; get(index: number): Connection };
}

export interface ClusterNode {
  readonly pool: Pool;
}

export interface PoolCluster {
  _getConnection: Method;
  readonly _nodes: Readonly<Record<string, ClusterNode>>;
}
