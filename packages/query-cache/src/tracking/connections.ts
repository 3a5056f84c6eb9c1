import type { Dialect } from '@x/cache-core/internal';
import type { Script } from '../sql/script.js';
import { Session } from './session.js';

/** The query or transaction that has a connection, and will wait for what its statements invalidate. */
export interface Holder {
  readonly invalidations: Promise<void>[];
  /** The app brought the connection and keeps it, so the pool may have none for the catalogue. */
  readonly keepsConnection: boolean;
}

/** What is known of one connection. */
export interface Tracked {
  readonly session: Session;
  /** The scripts that may act and have not ended, each with a promise of its end. */
  readonly running: Map<Promise<void>, Script>;
  holder?: Holder | undefined;
}

/** The connections of one pool. */
export class Connections {
  private readonly tracked = new WeakMap<object, Tracked>();
  /** Those that went back to the pool in a transaction, or with changed settings. */
  private readonly loose = new Set<{ __knex__disposed?: unknown }>();

  constructor(private readonly dialect: Dialect) {}

  of(connection: object): Tracked {
    let tracked = this.tracked.get(connection);
    if (!tracked)
      this.tracked.set(connection, (tracked = { session: new Session(this.dialect), running: new Map() }));
    return tracked;
  }

  released(connection: object): void {
    const { session } = this.of(connection);
    if (!session.isOrdinary) this.loose.add(connection);
    // Its next user doesn't know of the transaction, which may even have been ended behind knex's back.
    if (session.transaction) session.transaction.inDoubt = true;
  }

  closed(connection: object): void {
    this.loose.delete(connection);
  }

  /** A session that any query may be given, and that would not answer as the cache does. */
  findLoose(): Session | undefined {
    for (const connection of this.loose) {
      const { session } = this.of(connection);
      if (!session.isOrdinary && !connection.__knex__disposed) return session;
      this.loose.delete(connection);
    }
    return undefined;
  }
}
