import { isPending, type MaybePromise, then } from '@x/cache-core/internal';
import type { BoundSql } from '../../sql/recogniser/recognise.js';
import type { Script } from '../../sql/script.js';
import type { Lease } from '../../tracking/connections.js';
import type { WriteSender } from '../../tracking/rows/write-sender.js';
import { type Report, reportedChange } from '../methods.js';
import type { Member, TrackedPool } from './tracked-pool.js';

/** What differs between the drivers' connections. */
export interface Wire {
  /** Runs a statement of the cache's own. Text comes back as strings. */
  select(sql: string, bindings: readonly unknown[]): Promise<unknown[]>;
  isClosed(): boolean;
  /** Whether the server said so with its last answer. */
  isInTransaction(): boolean;
}

/** A statement of the app's, which has not been given to the driver yet. */
export interface Pending<T> {
  readonly sql: string;
  readonly send: () => Promise<T>;
  readonly bound?: BoundSql | WriteSender<T> | undefined;
  /** Its meaning depends on the statement before it, so none of the cache's may come between. */
  readonly followsPrevious?: boolean;
}

/** Stands for SQL that can't be seen. It is taken to read and change any table. */
export const UNKNOWN_SQL = 'execute unknown';

/** knex asks this of a new connection, also for the SQL store, for which it must then not wait. */
const ASKS_VERSION = /^select version\(\)(?: as \w+)?;?$/i;
const SETS_CONFIG = /\bset_config\s*\(\s*(?:'([\w.]+)'|\$(\d+))/gi;
const OPENS_TRANSACTION = /\b(?:begin|transaction|autocommit)\b/i;
const ignore = (): void => undefined;

/**
 * Takes the statements of one driver connection through the tracker, in the order in which the app sent them.
 *
 * A statement has its turn until it has been sent. One with effects keeps it until those have been
 * invalidated, so the next always finds the connection's transaction and settings as they really are.
 */
export class TrackedConnection implements Member {
  /** Set while statements have to wait their turn. */
  private queue: Promise<void> | undefined;
  /** Set while the cache's own tasks use the connection. */
  private lent: Promise<unknown> | undefined;
  /** The error with which the connection was lost during a statement of the cache's. */
  private lostWith: unknown;

  constructor(
    readonly pool: TrackedPool,
    private readonly connection: object,
    private readonly wire: Wire,
  ) {
    pool.add(connection, this);
    if (wire.isInTransaction()) pool.tracker.connections.of(connection).session.joinTransaction(true);
  }

  get isInTransaction(): boolean {
    return this.pool.tracker.connections.of(this.connection).session.transaction !== undefined;
  }

  /** Call it in the app's async context. It settles once what the statement changed has been invalidated. */
  run<T>(statement: Pending<T>, script = this.pool.tracker.scriptOf(statement.sql)): Promise<T> {
    if (ASKS_VERSION.test(statement.sql)) return Promise.resolve(this.inTurn(statement.send));
    const wasOpen = this.lostWith === undefined;
    if (script.hasEffects) {
      const send = (): Promise<T> => this.sendWithEffects(statement);
      return this.inTurn(() => this.prepared(script, statement, wasOpen, send)) as Promise<T>;
    }
    // In an array, so that its turn doesn't last until it is answered.
    const send = (): [Promise<T>] => [this.send(statement)];
    const sending = this.inTurn(() => this.prepared(script, statement, wasOpen, send));
    return isPending(sending) ? sending.then(([sent]) => sent) : sending[0];
  }

  inTurn<T>(task: () => MaybePromise<T>): MaybePromise<T> {
    const result = this.queue ? this.queue.then(task) : task();
    if (!isPending(result)) return result;
    const leave = (): void => {
      if (this.queue === queue) this.queue = undefined;
    };
    const queue = (this.queue = result.then(leave, leave));
    return result;
  }

  lend<T>(task: (connection: object) => Promise<T>): Promise<T> {
    const result = Promise.resolve(this.lent)
      .then(() => this.confirm())
      .then(() => task(this.connection));
    this.lent = result.then(ignore, ignore);
    return result;
  }

  async select<Row>(sql: string, bindings: readonly unknown[]): Promise<Row[]> {
    if (this.lostWith) throw this.lostWith;
    try {
      return (await this.wire.select(sql, bindings)) as Row[];
    } catch (error) {
      if (this.wire.isClosed()) this.lostWith = error;
      throw error;
    }
  }

  /** In a transaction, it takes effect with the commit. */
  readonly report: Report = async (changed) =>
    this.inTurn(() =>
      this.waitFor(this.pool.tracker.reportExternal(reportedChange(changed), this.connection)),
    );

  /** This connection's own identity, which may not be that of the rest of its pool. */
  readonly identity = (): MaybePromise<string | undefined> =>
    this.inTurn(() => {
      // A transaction may have settings of its own, and asking for them could abort it.
      if (this.isInTransaction) return undefined;
      const { identity } = this.pool.tracker.database;
      const asking = then(identity.current(), () => this.confirm());
      return then(isPending(asking) ? this.waitFor(asking) : asking, () => identity.of(this.connection)?.key);
    });

  /** Asks the server where the connection leads, if that may have changed. */
  private confirm(): MaybePromise<unknown> {
    return this.isInTransaction ? undefined : this.pool.tracker.connections.acquired(this.connection);
  }

  private prepared<T>(
    script: Script,
    statement: Pending<unknown>,
    wasOpen: boolean,
    send: () => MaybePromise<T>,
  ): MaybePromise<T> {
    return then(this.prepare(script, statement), () => {
      // Had the driver been given the statement, it would have failed it with the same error.
      if (wasOpen && this.lostWith) throw this.lostWith;
      return send();
    });
  }

  /** Loads what the statement needs. A transaction's statements get that before it begins. */
  private prepare(script: Script, { sql, bound, followsPrevious }: Pending<unknown>): MaybePromise<unknown> {
    const { tracker } = this.pool;
    if (script.hasEffects) this.watchSettings(sql, bound?.bindings);
    else if (script.reads && !tracker.reads.scope) return undefined;
    if (followsPrevious || this.isInTransaction) return undefined;
    // A migration would otherwise load the catalogue again for each of its statements.
    const usesTables = script.statements.some(({ reads, changes }) =>
      changes ? changes !== 'schema' : reads,
    );
    const opens = !usesTables && OPENS_TRANSACTION.test(sql);
    const needs = { reads: script.reads || opens, writes: script.hasEffects || opens };
    const preparing = then(this.confirm(), () => (usesTables || opens ? tracker.prepare(needs) : undefined));
    return isPending(preparing) ? this.waitFor(preparing) : undefined;
  }

  /** PostgreSQL can't list custom settings, so one that the app sets is asked for by name from then on. */
  private watchSettings(sql: string, bindings: readonly unknown[] = []): void {
    if (!/set_config/i.test(sql)) return;
    for (const [, written, position] of sql.matchAll(SETS_CONFIG)) {
      const name = written ?? bindings[Number(position) - 1];
      if (typeof name === 'string' && name.includes('.'))
        this.pool.tracker.database.identity.watch(name.toLowerCase(), this.connection);
    }
  }

  private send<T>({ sql, send, bound }: Pending<T>): Promise<T> {
    return this.pool.tracker.track(this.connection, sql, send, bound);
  }

  private async sendWithEffects<T>(statement: Pending<T>): Promise<T> {
    const { pool, connection } = this;
    const { tracker } = pool;
    const lease: Lease = { invalidations: [], keepsConnection: false };
    tracker.beginLease(connection, lease);
    try {
      return await this.send(statement);
    } finally {
      tracker.endLease(connection, lease);
      pool.startWaiting(this);
      for (const invalidation of lease.invalidations) await invalidation;
      const lent = this.stopWaiting();
      if (lent) await lent;
      tracker.database.identity.released(connection);
    }
  }

  /** Lets the cache use the connection until `work` is done. */
  private async waitFor<T>(work: Promise<T>): Promise<T> {
    this.pool.startWaiting(this);
    try {
      return await work;
    } finally {
      await this.stopWaiting();
    }
  }

  private stopWaiting(): MaybePromise<unknown> {
    const { lent } = this;
    this.lent = undefined;
    this.pool.stopWaiting(this);
    return lent;
  }
}
