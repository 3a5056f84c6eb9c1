import { AsyncResource } from 'node:async_hooks';
import type { EventEmitter } from 'node:events';
import { runOutside, then } from '@x/cache-core/internal';
import { outsideBlocks } from '../../results/policies.js';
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
 * call `_query`, which must stay below the hooks.
 */
export function hookClient(client: Client, parts: QueryCacheParts, methods: object): void {
  const { tracker, foreign } = parts;
  const { connections } = tracker;
  const builder = client.queryBuilder();
  const QueryBuilder = cacheableWithClones(joining(classOf(builder), foreign));
  const SchemaBuilder = joining(classOf(client.schemaBuilder()), foreign);
  const Raw = cacheable(joining(classOf(client.raw('')), foreign));
  const CachingRunner = cachingRunner(classOf(client.runner(builder)), parts);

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
      if (!this.transacting) foreign.useConnection(connection);
      return tracker.track(connection, sqlOf(query), () => super.query(connection, query));
    }

    override stream(
      connection: object,
      query: Query | string,
      stream: EventEmitter,
      options: unknown,
    ): Promise<unknown> {
      // Rows arrive in the socket's context, and a listener's own queries belong to the caller's.
      stream.emit = AsyncResource.bind(stream.emit, 'x-cache.stream', stream);
      let sent!: Promise<unknown>;
      // If the stream is destroyed, `sent` may never settle, and the statement runs on.
      const closed = new Promise((_, reject) => stream.once('close', () => reject(new Error('destroyed'))));
      const send = (): Promise<unknown> =>
        Promise.race([(sent = super.stream(connection, query, stream, options)), closed]);
      tracker.track(connection, sqlOf(query), send).catch(() => undefined);
      return sent;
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
