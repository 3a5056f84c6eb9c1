import { AsyncResource } from 'node:async_hooks';
import type { EventEmitter } from 'node:events';
import { runOutside, then } from '@x/cache-core/internal';
import { outsideBlocks } from '../../results/policies.js';
import { boundSqlOf } from './bound-sql.js';
import { cacheable, cacheableWithClones, joining } from './builders.js';
import {
  type Builder,
  classOf,
  type Client,
  type Container,
  type Query,
  type Runner,
  sqlOf,
  type Transaction,
  type TransactionConfig,
} from './internals.js';
import { cachingRunner, type QueryCacheParts } from './runner.js';
import { trackTransaction } from './transactions.js';

const HOOKED = Symbol.for('x-cache.hooked');

export const isHooked = (client: Client): boolean => HOOKED in client;

/**
 * Gives one client a class of its own. knex makes the clients of transactions and of `withUserParams`
 * from that class, so they are hooked too, and no other instance is. The SQL store and `dbDependency`
 * call `_query` directly, and must stay unseen.
 */
export function hookClient(client: Client, parts: QueryCacheParts, methods: object): void {
  const { tracker, foreign } = parts;
  const { connections } = tracker;
  const builder = client.queryBuilder();
  const QueryBuilder = cacheableWithClones(joining(classOf(builder), foreign));
  const SchemaBuilder = joining(classOf(client.schemaBuilder()), foreign);
  const Raw = cacheable(joining(classOf(client.raw('')), foreign));
  const CachingRunner = cachingRunner(classOf(client.runner(builder)), parts);
  /** The app's statements on their way to `_query`, with their SQL before knex numbered its bindings. */
  const fromApp = new WeakMap<object, string>();

  class HookedClient extends classOf(client) {
    get [HOOKED](): boolean {
      return true;
    }

    override queryBuilder(): Builder {
      return new QueryBuilder(this);
    }

    override schemaBuilder(): Builder {
      return new SchemaBuilder(this);
    }

    override raw(...parts: unknown[]): Builder {
      return new Raw(this).set(...parts);
    }

    override runner(builder: Builder): Runner {
      return new CachingRunner(this, builder);
    }

    override transaction(container: Container, config?: TransactionConfig, outer?: unknown): Transaction {
      const begin = (watched: Container): Transaction => super.transaction(watched, config, outer);
      return trackTransaction(tracker, this, begin, (trx) => container(Object.assign(trx, methods)));
    }

    override query(connection: object, query: Query | string): Promise<unknown> {
      foreign.useConnection(connection, this);
      const statement = typeof query === 'string' ? ({ sql: query } as Query) : query;
      fromApp.set(statement, sqlOf(statement));
      return super.query(connection, statement);
    }

    // Tracked here, below knex's events and error messages, so that they show the app's own SQL.
    override _query(connection: object, query: Query): Promise<unknown> {
      const sql = fromApp.get(query);
      const send = (sent: Query = query): Promise<unknown> => super._query(connection, sent);
      return sql === undefined ? send() : tracker.track(connection, sql, send, boundSqlOf(this, query, send));
    }

    override stream(
      connection: object,
      query: Query | string,
      stream: EventEmitter,
      options: unknown,
    ): Promise<unknown> {
      // Rows arrive in the socket's context, and a listener's own queries belong to the caller's.
      stream.emit = AsyncResource.bind(stream.emit, 'x-cache.stream', stream);
      // If the stream is destroyed, `sent` may never settle, and the statement runs on.
      const closed = new Promise((_, reject) => stream.once('close', () => reject(new Error('destroyed'))));
      return new Promise((resolve, reject) => {
        const send = (): Promise<unknown> => {
          const sent = super.stream(connection, query, stream, options);
          resolve(sent);
          return Promise.race([sent, closed]);
        };
        tracker.track(connection, sqlOf(query), send).catch(reject);
      });
    }

    override acquireConnection(): Promise<object> {
      return super
        .acquireConnection()
        .then((connection) => then(connections.acquired(connection), () => connection));
    }

    override releaseConnection(connection: object): Promise<void> {
      connections.released(connection);
      return super.releaseConnection(connection);
    }

    // A connection outlives the request that made the pool open it, and must not carry its context on.
    override acquireRawConnection(): Promise<object> {
      return runOutside(() => outsideBlocks(() => super.acquireRawConnection()));
    }

    override async destroyRawConnection(connection: object): Promise<unknown> {
      await tracker.beforeClosing(connection);
      return super.destroyRawConnection(connection);
    }
  }

  Object.setPrototypeOf(client, HookedClient.prototype);
}
