import type { Knex } from 'knex';
import type { QueryTracker } from '../../tracking/tracker.js';
import { type Client, type Query, sqlOf, type Transactor } from './internals.js';

type Send = (this: unknown, ...args: unknown[]) => unknown;

interface RawConnection {
  query?: Send;
  /** pg only: `I` outside a transaction. */
  getTransactionStatus?(): string | null;
}

/** Follows the app's statements when they run in a transaction, or on a connection, that is not this pool's. */
export class ForeignConnections {
  private readonly watched = new WeakSet<object>();

  constructor(
    private readonly tracker: QueryTracker,
    private readonly isOwn: (client: Client) => boolean,
  ) {}

  /** knex runs a query that joins a transaction on that transaction's client, so that client is hooked too. */
  joinTransaction(trx: Transactor | undefined): void {
    const client = trx?.client;
    if (!client?.transacting || this.isOwn(client) || this.watched.has(client)) return;
    this.watched.add(client);
    // The commit goes through the client of the outermost transaction.
    this.joinTransaction(trx?.parentTransaction);
    const { tracker } = this;
    const send = client.query.bind(client);
    client.query = (connection, query) => {
      tracker.adopt(connection, { mayHaveEnded: false });
      return tracker.track(connection, sqlOf(query), () => send(connection, query));
    };
    const stream = client.stream.bind(client);
    client.stream = (connection, query, ...rest) => {
      tracker.adopt(connection, { mayHaveEnded: false });
      return tracker.track(connection, sqlOf(query), () => stream(connection, query, ...rest));
    };
  }

  /** `batchInsert` builds its queries on the transaction that it is given, so none of our builders sees that. */
  watchBatches(knex: Knex): void {
    const { batchInsert } = knex;
    const join = (trx: unknown): void => this.joinTransaction(trx as Transactor);
    function watching(this: Knex, ...args: Parameters<typeof batchInsert>): unknown {
      const batch = batchInsert.apply(this, args);
      const { transacting } = batch;
      batch.transacting = (trx) => {
        join(trx);
        return transacting.call(batch, trx);
      };
      return batch;
    }
    Object.defineProperty(knex, 'batchInsert', { value: watching, configurable: true, writable: true });
  }

  /**
   * A connection that the app supplies may lead to any database. Unless knex itself has begun a transaction on
   * it, its owner may have, and will end that unseen by knex.
   */
  useConnection(connection: RawConnection, { transacting }: Client): void {
    const { tracker } = this;
    const { query } = connection;
    const { connections } = tracker;
    if (!connections.isForeign(connection) || !query) return;
    if (transacting || connection.getTransactionStatus?.() === 'I') return connections.locate(connection);
    tracker.adopt(connection, { mayHaveEnded: true });
    if (this.watched.has(connection)) return;
    this.watched.add(connection);
    connection.query = function (...args) {
      const [first, callback] = [args[0] as string | (Query & { text?: string }), args.at(-1)];
      const sql = typeof first === 'string' ? first : (first?.text ?? first?.sql);
      // A shared pool may have lent it to knex since, whose statements are tracked already.
      if (!connections.isForeign(connection) || !/^\s*(?:commit|end|rollback|abort)\b/i.test(sql))
        return query.apply(this, args);
      if (typeof callback !== 'function')
        return tracker.track(connection, sql, async () => await query.apply(this, args));
      let sent: unknown;
      const send = (): Promise<unknown[]> =>
        new Promise((resolve, reject) => {
          const done = (error: unknown, ...rest: unknown[]): void => (error ? reject(error) : resolve(rest));
          sent = query.call(this, ...args.slice(0, -1), done);
        });
      tracker.track(connection, sql, send).then((rest) => callback(null, ...rest), callback as Send);
      return sent;
    };
  }
}
