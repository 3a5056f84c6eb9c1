import { AsyncResource } from 'node:async_hooks';
import type { EventEmitter } from 'node:events';
import { runOutside } from '@x/cache-core/internal';
import { outsideBlocks } from '../../results/policies.js';
import { cacheable, cacheableWithClones } from './builders.js';
import {
  type Builder,
  classOf,
  type Client,
  type Container,
  type Query,
  type Runner,
  type Transaction,
  type TransactionConfig,
} from './internals.js';
import { cachingRunner, type QueryCacheParts } from './runner.js';
import { trackTransaction } from './transactions.js';

const HOOKED = Symbol.for('x-cache.hooked');

const sqlOf = (query: Query | string): string => String(typeof query === 'string' ? query : query.sql);

export const isHooked = (client: Client): boolean => HOOKED in client;

/**
 * Gives one client a class of its own. knex makes the clients of transactions and of `withUserParams`
 * from that class, so they are hooked too, and no other instance is. The SQL store and `dbDependency`
 * call `_query`, which must stay below the hooks.
 */
export function hookClient(client: Client, parts: QueryCacheParts, methods: object): void {
  const { tracker } = parts;
  const { database, connections } = tracker;
  const builder = client.queryBuilder();
  const QueryBuilder = cacheableWithClones(classOf(builder));
  const Raw = cacheable(classOf(client.raw('')));
  const CachingRunner = cachingRunner(classOf(client.runner(builder)), parts);

  class HookedClient extends classOf(client) {
    get [HOOKED](): boolean {
      return true;
    }

    override queryBuilder(): Builder {
      return new QueryBuilder(this);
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
      // If the stream is destroyed, `sent` may never settle.
      const closed = new Promise((resolve) => stream.once('close', resolve));
      const send = (): Promise<unknown> =>
        Promise.race([(sent = super.stream(connection, query, stream, options)), closed]);
      tracker.track(connection, sqlOf(query), send).catch(() => undefined);
      return sent;
    }

    override acquireConnection(): Promise<object> {
      return database.identified ? super.acquireConnection() : super.acquireConnection().then(identifyOn);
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

  /** The first connection tells which database this is, before any statement needs to know. */
  async function identifyOn(connection: object): Promise<object> {
    try {
      await database.identifyOn(connection);
      return connection;
    } catch (error) {
      await client.releaseConnection(connection);
      throw error;
    }
  }

  Object.setPrototypeOf(client, HookedClient.prototype);
}
