import {
  coreOf,
  type Dialect,
  isDiscarded,
  type MaybePromise,
  parsingOf,
  PoolIdentity,
  type SqlPool,
  then,
} from '@x/cache-core/internal';
import { Database } from '../../schema/database.js';
import { declarationsOf } from '../../schema/declarations.js';
import { QueryTracker } from '../../tracking/tracker.js';
import { type Report, reportedChange } from '../methods.js';
import type { TrackerOptions } from '../options.js';

/** A tracked connection, as its pool sees it. */
export interface Member {
  readonly isInTransaction: boolean;
  /** Runs a task of the cache's own after the statements that the app has sent so far. */
  inTurn<T>(task: () => MaybePromise<T>): MaybePromise<T>;
  /** Runs it now. The app's statements must be waiting. */
  lend<T>(task: (connection: object) => Promise<T>): Promise<T>;
  select<Row>(sql: string, bindings: readonly unknown[]): Promise<Row[]>;
}

/** A driver's own pool. */
export interface Lender {
  isClosed(): boolean;
  borrow(use: (connection: object) => MaybePromise<unknown>): Promise<void>;
}

const DRIVER_NAMES: Partial<Record<Dialect, string>> = { postgres: 'pg', mysql: 'mysql2' };

/**
 * The connections that share a tracker: those of a driver's pool, or single ones with the same settings.
 *
 * A driver shows a statement only once the app holds a connection. If the cache then waited for another, to
 * read the catalogue, a full pool would deadlock. So a connection whose statement waits for the cache is
 * *waiting*, and the cache's own statements use such a one.
 */
export class TrackedPool implements SqlPool {
  tracker: QueryTracker;
  readonly members = new WeakMap<object, Member>();
  /** Without a pool of the driver's: the connections that have not been closed. */
  private readonly open = new Set<Member>();
  private readonly waiting = new Set<Member>();
  /** The cache's own tasks that have no connection yet. */
  private readonly borrowers = new Set<(member: Member) => MaybePromise<void>>();

  constructor(
    readonly dialect: Dialect,
    options: TrackerOptions,
    private readonly lender?: Lender,
  ) {
    this.tracker = this.trackerFor(options);
  }

  /** Whether the database is known, or could be asked. */
  get isReachable(): boolean {
    return this.lender
      ? !this.lender.isClosed()
      : Boolean(this.open.size || this.tracker.database.identified);
  }

  /** The first options hold, unless their cache has been closed. */
  trackAgain(options: TrackerOptions): this {
    if (this.tracker.database.core.closing.aborted) this.tracker = this.trackerFor(options);
    return this;
  }

  add(connection: object, member: Member): void {
    this.members.set(connection, member);
    if (!this.lender) this.open.add(member);
  }

  remove(connection: object): void {
    this.open.delete(this.members.get(connection) as Member);
    this.tracker.connections.closed(connection);
  }

  startWaiting(member: Member): void {
    this.waiting.add(member);
    for (const borrower of this.borrowers) void borrower(member);
  }

  stopWaiting(member: Member): void {
    this.waiting.delete(member);
  }

  readonly report: Report = (changed) => this.tracker.reportExternal(reportedChange(changed), undefined);

  /** The identity of the connection that was used last, which is the one that a pool lends next. */
  readonly identity = (): MaybePromise<string | undefined> =>
    then(this.tracker.database.identity.current(), ({ key }) => key);

  withConnection<T>(task: (connection: object) => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      // Whichever comes first serves: a connection that begins to wait, or the one that is asked for below.
      const borrower = (member: Member): MaybePromise<void> =>
        this.borrowers.delete(borrower) ? member.lend(task).then(resolve, reject) : undefined;
      this.borrowers.add(borrower);
      const waiting = bestOf(this.waiting);
      if (waiting) void borrower(waiting);
      else
        this.borrow((member) => member.inTurn(() => borrower(member))).catch(
          (error: Error) => this.borrowers.delete(borrower) && reject(error),
        );
    });
  }

  select<Row>(connection: object, sql: string, bindings: readonly unknown[] = []): Promise<Row[]> {
    return (this.members.get(connection) as Member).select(sql, bindings);
  }

  parsingOf(connection: object): string {
    return parsingOf(DRIVER_NAMES[this.dialect] as string, connection);
  }

  isDiscarded(connection: object): boolean {
    return isDiscarded(connection);
  }

  private async borrow(use: (member: Member) => MaybePromise<void>): Promise<void> {
    if (this.lender) return this.lender.borrow((connection) => use(this.members.get(connection) as Member));
    const member = bestOf(this.open);
    if (!member) throw new Error('No connection to the database is open');
    await use(member);
  }

  private trackerFor(options: TrackerOptions): QueryTracker {
    const database = new Database(this, new PoolIdentity(this), coreOf(options.cache));
    return new QueryTracker(database, declarationsOf(options), options);
  }
}

/** One outside a transaction, if there is any, since only that can read the catalogue. */
function bestOf(members: ReadonlySet<Member>): Member | undefined {
  const all = [...members];
  return all.find((member) => !member.isInTransaction) ?? all[0];
}
