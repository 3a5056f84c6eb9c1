import type { Driver } from '../schema/database.js';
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
}

/** The connections of one pool. */
export class Connections {
  private readonly states = new WeakMap<object, ConnectionState>();
  /** Connections that went back to the pool in a transaction, or with changed settings. */
  private readonly dirty = new Set<object>();

  constructor(private readonly driver: Driver) {}

  of(connection: object): ConnectionState {
    let state = this.states.get(connection);
    if (!state)
      this.states.set(
        connection,
        (state = { session: new Session(this.driver.dialect), running: new Map() }),
      );
    return state;
  }

  released(connection: object): void {
    const { session } = this.of(connection);
    if (!session.isClean) this.dirty.add(connection);
    // The next borrower doesn't know of the transaction, which may even have been ended without our seeing
    // it.
    if (session.transaction) session.transaction.mayHaveEnded = true;
  }

  closed(connection: object): void {
    this.dirty.delete(connection);
  }

  /**
   * A pooled session in a transaction or with changed settings. Any query may get it, and see other rows than
   * the cached ones.
   */
  findDirty(): Session | undefined {
    for (const connection of this.dirty) {
      const { session } = this.of(connection);
      if (!session.isClean && !this.driver.isDiscarded(connection)) return session;
      this.dirty.delete(connection);
    }
    return undefined;
  }
}
