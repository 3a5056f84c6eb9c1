import { type MaybePromise, within } from '@x/cache-core/internal';
import { Catalogue } from '../schema/catalogue.js';
import type { Database } from '../schema/database.js';
import type { Declarations } from '../schema/declarations.js';
import { type Script, scriptReader } from '../sql/script.js';
import { Connections, type ConnectionState, type Lease } from './connections.js';
import { Invalidator } from './invalidator.js';
import { ReadTracker } from './reads.js';
import type { Change } from './session.js';

const LONGEST_WAIT_FOR_A_WRITE = 60_000;

/**
 * Tracks the statements of one connection pool, whatever the driver. It guarantees that a read's tables are
 * recorded before the read is sent, and that a write's caller resumes only after those tables were
 * invalidated.
 *
 * Invalidation starts when the statement, or its commit, completes. It is awaited only after the connection
 * is released, since an SQL store or the catalogue may need that same connection.
 *
 * Besides implementing `Driver`, an adapter calls:
 * - `prepare` before it takes a connection that may read, and `database.identifyOn` with the first one;
 * - `withLease` around each use of a connection, and `track` around each statement;
 * - `connections.released` when a connection goes back to the pool, and `beforeClosing` before it is closed.
 */
export class QueryTracker {
  readonly connections: Connections;
  private readonly invalidator: Invalidator;
  readonly scriptOf: (sql: string) => Script;
  private readonly catalogue: Catalogue;
  private readonly reads: ReadTracker;

  constructor(
    readonly database: Database,
    declared: Declarations,
    private readonly autoInvalidate: boolean,
  ) {
    this.connections = new Connections(database.driver);
    this.catalogue = new Catalogue(
      database,
      declared,
      (connection) => this.connections.of(connection).session.isClean,
    );
    this.invalidator = new Invalidator(database, this.catalogue);
    this.reads = new ReadTracker(database, this.catalogue, autoInvalidate);
    this.scriptOf = scriptReader(database.dialect);
  }

  /** Loads the catalogue if a read will need it. Without that, the read may depend on all tables. */
  prepare(): MaybePromise<unknown> {
    const { scope } = this.reads;
    return scope && this.catalogue.prepare(scope);
  }

  /** Calls `send`, which runs `sql` on the connection, and tracks what that reads and changes. */
  track<T>(connection: object, sql: string, send: () => Promise<T>): Promise<T> {
    const script = this.scriptOf(sql);
    const state = this.connections.of(connection);
    const { session, running } = state;
    session.started(script);
    if (script.reads) this.reads.note(script, session);
    const sent = send();
    if (!script.hasEffects && !session.transaction) return sent;
    const ended: Promise<void> = sent.then(
      () => {
        running.delete(ended);
        return this.report(state, session.succeeded(script));
      },
      (error: unknown) => {
        running.delete(ended);
        const isLost = this.database.driver.isConnectionLost(error);
        return this.report(state, session.failed(script), isLost);
      },
    );
    if (script.hasEffects) running.set(ended, script);
    return state.lease ? sent : sent.finally(() => ended);
  }

  /**
   * Runs `use` on the connection that `borrow` lends it, then waits for what it has invalidated. A query
   * inside a transaction leaves that wait to the transaction.
   */
  async withLease<T>(
    borrow: (use: (connection: object) => Promise<T>) => Promise<T>,
    use: (connection: object) => Promise<T>,
    keepsConnection: boolean,
  ): Promise<T> {
    const lease: Lease = { invalidations: [], keepsConnection };
    try {
      return await borrow(async (connection) => {
        const state = this.connections.of(connection);
        state.lease ??= lease;
        try {
          return await use(connection);
        } finally {
          if (state.lease === lease) this.endLease(state);
        }
      });
    } finally {
      if (lease.invalidations.length > 0) await Promise.all(lease.invalidations);
    }
  }

  /** Invalidates a change that the app made elsewhere: now, or at the commit if `connection` is in a transaction. */
  async reportExternal(change: Change, connection: object | undefined): Promise<void> {
    const transaction = connection && this.connections.of(connection).session.transaction;
    if (transaction) transaction.changes.set(change, change);
    else await this.invalidator.invalidate([change]);
  }

  /** Keeps a connection open for a write that timed out: only its answer tells when the write has ended. */
  async beforeClosing(connection: object): Promise<void> {
    this.connections.closed(connection);
    const ends = [...this.connections.of(connection).running.keys()];
    if (ends.length === 0 || !this.autoInvalidate) return;
    await within(Promise.all(ends), LONGEST_WAIT_FOR_A_WRITE, () => new Error('late')).catch(() => undefined);
  }

  private endLease(state: ConnectionState): void {
    const { session, running } = state;
    // What is still running has timed out. It may have taken effect, and is reported again when it ends.
    for (const script of running.values()) {
      void this.report(state, [
        ...session.changesOf(script),
        ...(session.transaction?.changes.values() ?? []),
      ]);
    }
    state.lease = undefined;
  }

  /** Starts invalidating. The promise goes to the lease if there is one, and is returned otherwise. */
  private report({ lease }: ConnectionState, visible: readonly Change[], isLost = false): MaybePromise<void> {
    const changes = this.autoInvalidate ? visible : visible.filter(({ isReported }) => isReported);
    if (changes.length === 0) return undefined;
    if (isLost) this.invalidator.keepInvalidating(changes);
    const invalidation = this.invalidator.afterWrite(changes, { load: lease?.keepsConnection === false });
    this.database.core.inBackground(invalidation);
    lease?.invalidations.push(invalidation);
    return lease ? undefined : invalidation;
  }
}
