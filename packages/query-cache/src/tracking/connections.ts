import { type MaybePromise, readName, then } from '@x/cache-core/internal';
import type { Database } from '../schema/database.js';
import type { Layout } from '../schema/layouts.js';
import type { Script } from '../sql/script.js';
import { Session } from './session.js';

/** A query's or transaction's use of a connection. It collects the invalidations to await after release. */
export interface Lease {
  readonly invalidations: Promise<void>[];
  /**
   * The app supplied the connection and keeps it, so the pool may have none free for loading the catalogue.
   */
  readonly keepsConnection: boolean;
}

/** The tracked state of one connection. */
export interface ConnectionState {
  readonly session: Session;
  /** The scripts with side effects that are in flight, keyed by a promise of their completion. */
  readonly running: Map<Promise<void>, Script>;
  lease?: Lease | undefined;
  /** Set while statements have to wait their turn: it settles when the last of them has ended. */
  queue?: Promise<unknown> | undefined;
  /** For PostgreSQL: whether the connection's role may get rows back from a write to each table. */
  mayReturnRows?: WeakMap<Layout, boolean> | undefined;
  /** This pool has lent it, and not got it back. Others come from the app, and may lead anywhere. */
  isOwn?: boolean;
  /** For one that is not this pool's: the name of its database. */
  database?: Promise<string | undefined>;
}

/** Sends a statement after those that are queued. An exclusive one makes later statements wait for its end. */
export function inTurn<T>(state: ConnectionState, send: () => Promise<T>, isExclusive: boolean): Promise<T> {
  if (!state.queue && !isExclusive) return send();
  const sent = state.queue ? state.queue.then(() => send()) : send();
  const leave = (): void => {
    if (state.queue === queue) state.queue = undefined;
  };
  const queue = (state.queue = sent.then(leave, leave));
  return sent;
}

/** The connections of one pool. */
export class Connections {
  private readonly states = new WeakMap<object, ConnectionState>();
  /** Connections that went back to the pool in a transaction. */
  private readonly leftOpen = new Set<object>();

  constructor(private readonly database: Database) {}

  of(connection: object): ConnectionState {
    let state = this.states.get(connection);
    if (!state) {
      const { dialect, identity } = this.database;
      state = { session: new Session(dialect, () => identity.searchPathOf(connection)), running: new Map() };
      this.states.set(connection, state);
    }
    return state;
  }

  isForeign(connection: object): boolean {
    return !this.of(connection).isOwn;
  }

  /** Asks which database a connection leads to that is not this pool's. */
  locate(connection: object): void {
    this.of(connection).database ??= readName(this.database.pool, connection).catch(() => undefined);
  }

  /** Asks the server about a connection that is new, or may have changed. It never rejects. */
  acquired(connection: object): MaybePromise<unknown> {
    const { identity } = this.database;
    const state = this.of(connection);
    const { session } = state;
    // It may have looked foreign in `afterCreate`, or while another instance had it from a shared pool.
    if (session.isJoined) session.transaction = undefined;
    state.database = undefined;
    state.isOwn = true;
    if (session.transaction) return undefined;
    return then(identity.confirm(connection), () => {
      if (identity.locationOf(connection)?.autocommit === false) session.foundWithoutAutocommit();
    });
  }

  released(connection: object): void {
    const state = this.of(connection);
    const { transaction } = state.session;
    // A shared pool may lend it to the app's own code next.
    state.isOwn = false;
    this.database.identity.released(connection);
    if (!transaction) return;
    this.leftOpen.add(connection);
    // The next borrower doesn't know of the transaction, which may even have been ended without our seeing
    // it.
    transaction.mayHaveEnded = true;
  }

  closed(connection: object): void {
    this.leftOpen.delete(connection);
    this.database.identity.doubt(connection);
  }

  /** Whether a pooled connection is in a transaction. Any query may get it, and see uncommitted rows. */
  hasOpenTransaction(): boolean {
    for (const connection of this.leftOpen) {
      if (this.of(connection).session.transaction && !this.database.pool.isDiscarded(connection)) return true;
      this.leftOpen.delete(connection);
    }
    return false;
  }
}
