import { type MaybePromise, within } from '@x/cache-core/internal';
import { Catalogue } from '../schema/catalogue.js';
import type { Database } from '../schema/database.js';
import type { Declarations } from '../schema/declarations.js';
import { type BoundSql, recogniser } from '../sql/recogniser/recognise.js';
import { type Script, scriptReader } from '../sql/script.js';
import { Connections, type ConnectionState, inTurn, type Lease } from './connections.js';
import { Invalidator } from './invalidator.js';
import { mayCommitLate } from './outcome.js';
import { ReadTracker } from './reads.js';
import { foreseeChanges } from './rows/row-changes.js';
import type { WriteSender } from './rows/write-sender.js';
import type { Change } from './session.js';
import { WriteNarrower } from './writes.js';

interface TrackerOptions {
  readonly autoInvalidate?: boolean | undefined;
  readonly granularity?: 'row' | 'table' | undefined;
}

const LONGEST_WAIT_FOR_A_WRITE = 60_000;

/**
 * Tracks the statements of one connection pool, whatever the driver. It guarantees that a read's tables are
 * recorded before `track` returns, and that a write's caller resumes only after those tables were
 * invalidated.
 *
 * Invalidation starts when the statement, or its commit, completes. It is awaited only after the connection
 * is released, since an SQL store or the catalogue may need that same connection.
 *
 * Besides implementing `SqlPool`, an adapter calls:
 * - `prepare` before it takes a connection that may read or write;
 * - `connections.acquired` when it has one, `connections.released` when that goes back to the pool, and
 *   `beforeClosing` before it is closed;
 * - `withLease` around each use of a connection, and `track` around each statement.
 */
export class QueryTracker {
  readonly connections: Connections;
  private readonly invalidator: Invalidator;
  readonly scriptOf: (sql: string) => Script;
  private readonly catalogue: Catalogue;
  readonly reads: ReadTracker;
  private readonly writes: WriteNarrower | undefined;
  private readonly autoInvalidate: boolean;

  constructor(
    readonly database: Database,
    declared: Declarations,
    { autoInvalidate = true, granularity = 'row' }: TrackerOptions,
  ) {
    this.autoInvalidate = autoInvalidate;
    this.connections = new Connections(database);
    this.catalogue = new Catalogue(
      database,
      declared,
      (connection) =>
        !this.connections.of(connection).session.transaction &&
        database.identity.locationOf(connection)?.catalogue === database.identified?.catalogue,
    );
    this.invalidator = new Invalidator(database, this.catalogue);
    const recognise = granularity === 'row' ? recogniser(database.dialect) : undefined;
    this.reads = new ReadTracker(database, this.catalogue, autoInvalidate, recognise);
    if (recognise && autoInvalidate) this.writes = new WriteNarrower(database, this.catalogue, recognise);
    this.scriptOf = scriptReader(database.dialect);
  }

  /**
   * Loads the catalogue if it will be needed. Without that, a read may depend on all tables, and a write
   * invalidates the whole of its table.
   */
  prepare({ reads = true, writes = false } = {}): MaybePromise<unknown> {
    const scope = reads ? this.reads.scope : undefined;
    if (scope) return this.catalogue.prepare(scope);
    return writes && this.writes && !this.catalogue.unchecked ? this.catalogue.current() : undefined;
  }

  /**
   * Calls `send`, which runs `sql` on the connection, and tracks what that reads and changes. It goes by rows
   * and columns only if `bound` is given, and a write only if that is a sender, which is then used in place of
   * `send`. Statements are sent in the order of these calls, but not always at once.
   */
  track<T>(
    connection: object,
    sql: string,
    send: () => Promise<T>,
    bound?: BoundSql | WriteSender<T>,
  ): Promise<T> {
    const script = this.scriptOf(sql);
    const state = this.connections.of(connection);
    const { session, running } = state;
    const { identity, identified, dialect } = this.database;
    const location = identity.locationOf(connection);
    // A pool whose settings come from a function may lead to several databases. MySQL's tags allow for that.
    if (location && location.name !== identified?.name && dialect !== 'mysql')
      state.database ??= Promise.resolve(location.name);
    // A lone schema change is resolved as the connection was before it.
    const isMigration = script.statements.length === 1 && script.statements[0]?.changes === 'schema';
    if (script.hasEffects && !isMigration) this.noteSettings(connection, script);
    const run = bound && 'send' in bound ? this.writes?.plan(connection, state, script, bound) : undefined;
    session.started(script, run?.rows);
    // An SQLite driver may run statements in any order, and a write may ask about the one before it.
    const isExclusive = run?.hasSteps ?? (dialect === 'sqlite' && script.hasEffects);
    const sent = inTurn(state, run?.send ?? send, isExclusive);
    const end = (apply: () => Change[], mayCommit = false): MaybePromise<void> => {
      running.delete(ended as Promise<void>);
      const visible = apply();
      if (isMigration) this.noteSettings(connection, script);
      return this.report(state, visible, mayCommit);
    };
    const ended: Promise<void> | undefined =
      script.hasEffects || session.transaction
        ? sent.then(
            () => end(() => session.succeeded(script, run?.rows)),
            (error: unknown) => end(() => session.failed(script), mayCommitLate(error, dialect)),
          )
        : undefined;
    if (ended && script.hasEffects) running.set(ended, script);
    // Tags are worked out while the server is busy with the statement, where they cost the caller no time.
    if (script.reads)
      this.reads.note(script, bound, session, state.database !== undefined && !session.isJoined);
    if (run && identified) foreseeChanges(run.rows, identified.tags);
    return !ended || state.lease ? sent : sent.finally(() => ended);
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
        this.beginLease(connection, lease);
        try {
          return await use(connection);
        } finally {
          this.endLease(connection, lease);
        }
      });
    } finally {
      if (lease.invalidations.length > 0) await Promise.all(lease.invalidations);
    }
  }

  /** The steps of `withLease`, for a caller that has the connection already. */
  beginLease(connection: object, lease: Lease): void {
    this.connections.of(connection).lease ??= lease;
  }

  endLease(connection: object, lease: Lease): void {
    const state = this.connections.of(connection);
    if (state.lease !== lease) return;
    const { session, running } = state;
    // What is still running has timed out. It may have taken effect, and its end may never be heard of.
    for (const script of running.values()) {
      const changes = [...session.changesOf(script), ...(session.transaction?.changes.values() ?? [])];
      void this.report(state, changes, true);
    }
    state.lease = undefined;
  }

  /** Begins to follow a connection of another pool, on which a transaction may be open. */
  adopt(connection: object, { mayHaveEnded }: { mayHaveEnded: boolean }): void {
    this.connections.of(connection).session.joinTransaction(mayHaveEnded);
    this.connections.locate(connection);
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

  /** If a script may change its connection's settings, the server is asked again before they are relied on. */
  private noteSettings(connection: object, { statements }: Script): void {
    const { identity } = this.database;
    const state = this.connections.of(connection);
    const { session } = state;
    for (const { mentions, changes, controls } of statements) {
      const runs = changes === 'rows' || changes === 'maybe';
      const affected = runs
        ? this.catalogue.lastSeen?.changedBy(mentions, session.searchPath, [])
        : undefined;
      const isUnknown = runs && (affected ? affected.unknown : mentions.opaque || mentions.calls.length > 0);
      const sets = affected?.sets ?? mentions.sets;
      if (sets === 'local' && session.transaction && !isUnknown) {
        session.transaction.hasLocalSettings = true;
      } else if (sets || isUnknown) {
        for (const control of controls)
          if (control.kind === 'set' && control.name.includes('.')) identity.watch(control.name, connection);
        state.mayReturnRows = undefined;
        identity.doubt(connection, { isVisible: sets !== 'invisibly' });
      }
    }
  }

  /** Starts invalidating. The promise goes to the lease if there is one, and is returned otherwise. */
  private report(
    { lease, database }: ConnectionState,
    visible: readonly Change[],
    mayCommit = false,
  ): MaybePromise<void> {
    const changes = this.autoInvalidate ? visible : visible.filter(({ isReported }) => isReported);
    if (changes.length === 0) return undefined;
    const options = { load: lease?.keepsConnection === false, elsewhere: database };
    // Without the database's name there is no tag to invalidate yet.
    if (mayCommit || !this.database.identified) this.invalidator.keepInvalidating(changes, options);
    const invalidation = this.invalidator.afterWrite(changes, options);
    this.database.core.inBackground(invalidation);
    lease?.invalidations.push(invalidation);
    return lease ? undefined : invalidation;
  }
}
