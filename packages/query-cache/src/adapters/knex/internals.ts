// What the hooks rely on in knex 3. None of it is in knex's types, so the tests hold knex to it.
import type { EventEmitter } from 'node:events';
import type { DatabaseClient } from '@x/cache-core/internal';

/** A compiled query. */
export interface Query {
  readonly sql: string;
  readonly method: string;
  readonly bindings?: readonly unknown[];
  readonly pluck?: string;
  readonly options?: Readonly<Record<string, unknown>>;
  readonly timeout?: number | false;
}

/** A query builder, a raw query or a schema builder. */
export interface Builder extends EventEmitter {
  readonly _method?: string;
  /** Raw queries only. */
  readonly sql?: string;
  readonly _connection?: object;
  readonly _debug?: boolean;
  toSQL(): Query;
  transacting(trx: Transactor): Builder;
  queryContext(): unknown;
  /** Query builders only. */
  clone(): Builder;
  /** Raw queries only. */
  set(...parts: unknown[]): Builder;
}

export type UseConnection = (runner: Runner, params?: unknown) => Promise<unknown>;

/** Runs one builder: takes a connection, compiles, sends, and gives the connection back. */
export interface Runner {
  client: Client;
  readonly builder: Builder;
  connection: object | undefined;
  run(): Promise<unknown>;
  stream(...args: unknown[]): unknown;
  query(query: Query): Promise<unknown>;
  ensureConnection(use: UseConnection, params?: unknown): Promise<unknown>;
}

/** The `trx` that the app is given. */
export interface Transactor {
  readonly client: Client;
  readonly parentTransaction?: Transactor;
  executionPromise: Promise<unknown>;
  commit(value?: unknown): Promise<unknown>;
  rollback(error?: unknown): Promise<unknown>;
}

export interface TransactionConfig {
  readonly connection?: object;
}

export interface Transaction {
  acquireConnection(
    config: TransactionConfig | undefined,
    use: (connection: object) => Promise<unknown>,
  ): Promise<unknown>;
}

export type Container = (trx: Transactor) => unknown;

interface PgDriver {
  Result?: new (rowMode: unknown, types: unknown) => { addFields(fields: unknown): void };
  TypeOverrides?: new (types: unknown) => unknown;
}

export interface Client extends DatabaseClient, EventEmitter {
  readonly driver?: PgDriver;
  readonly transacting?: boolean;
  readonly config: { readonly postProcessResponse?: unknown };
  readonly logger: { debug(message: unknown): void };
  queryBuilder(): Builder;
  schemaBuilder(): Builder;
  raw(...parts: unknown[]): Builder;
  runner(builder: Builder): Runner;
  transaction(container: Container, config?: TransactionConfig, outer?: unknown): Transaction;
  query(connection: object, query: Query | string): Promise<unknown>;
  stream(connection: object, query: Query | string, stream: EventEmitter, options: unknown): Promise<unknown>;
  positionBindings(sql: string): string;
  postProcessResponse(result: unknown, context: unknown): unknown;
  acquireRawConnection(): Promise<object>;
  destroyRawConnection(connection: object): Promise<unknown>;
}

export const sqlOf = (query: Query | string): string => String(typeof query === 'string' ? query : query.sql);

export type ClassOf<Instance> = new (...args: unknown[]) => Instance;

export const classOf = <Instance extends object>(instance: Instance): ClassOf<Instance> =>
  instance.constructor as ClassOf<Instance>;
