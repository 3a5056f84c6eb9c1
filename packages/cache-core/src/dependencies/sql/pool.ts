export type Dialect = 'postgres' | 'mysql' | 'sqlite';

/**
 * All that the suite's own look-ups need from a database library. A connection is any object that stands for
 * one session with the server.
 */
export interface SqlPool {
  readonly dialect: Dialect;
  /** Lends `task` a connection. It rejects at once if the pool has been closed. */
  withConnection<T>(task: (connection: object) => Promise<T>): Promise<T>;
  /** Runs SQL, unseen by any tracker and by the app's hooks. Text comes back as strings. */
  select<Row>(connection: object, sql: string, bindings?: readonly unknown[]): Promise<Row[]>;
  /** Differs between connections whose drivers would parse the same rows into different values. */
  parsingOf(connection: object): string;
  /** Whether the pool will never lend this connection again. */
  isDiscarded(connection: object): boolean;
}
