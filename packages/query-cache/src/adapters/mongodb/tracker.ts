import {
  all,
  type Core,
  coreOf,
  currentScope,
  DependencySet,
  type MaybePromise,
  type Refusal,
  type Scope,
  then,
  tick,
} from '@x/cache-core/internal';
import { DatabaseTags } from '../../schema/database.js';
import { reportFailure, repeatInvalidation } from '../../tracking/outcome.js';
import type { Method } from '../hooks.js';
import type { TrackerOptions } from '../options.js';
import { around } from './patching.js';
import { Catalogue, type CollectionInfo } from './catalogue.js';
import { Changes, documentTags, Invalidator } from './invalidator.js';
import type { Operation } from './operation.js';

/** What the tracker relies on in a `ClientSession`. */
export interface Session {
  inTransaction(): boolean;
  commitTransaction: Method;
  /** A new object for each transaction. */
  readonly transaction: object;
  readonly snapshotEnabled?: boolean;
}

/** A transaction, or a session that reads from one snapshot. */
interface Snapshot {
  /** The server takes the snapshot at the first operation. */
  readonly begunAt: number;
  changes?: Changes;
}

const IN_TRANSACTION: Refusal = { reason: 'transaction' };

/** The errors by which the server says that it has given up the write. After any other it may still go on. */
function mayCommitLate(error: unknown): boolean {
  const { name, code, writeConcernError } = Object(error) as Record<string, unknown>;
  if (writeConcernError || /Network|Timeout|WriteConcern|Abort|Closed/.test(String(name))) return true;
  return name === 'MongoError' && code === undefined;
}

/**
 * Tracks the operations of one client. It guarantees that a read's collections are recorded before its caller
 * gets the result, and that a write's caller resumes only after what it changed has been invalidated.
 */
export class MongoTracker {
  readonly core: Core;
  readonly invalidator: Invalidator;
  private readonly server: DatabaseTags;
  private readonly catalogues = new Map<string, Catalogue>();
  private readonly snapshots = new WeakMap<object, Snapshot>();
  private readonly sessions = new WeakSet<Session>();

  constructor(
    private readonly options: TrackerOptions,
    private readonly ask: (db: string, name: string) => Promise<CollectionInfo | undefined>,
  ) {
    this.core = coreOf(options.cache);
    this.server = new DatabaseTags(this.core, 'mongodb');
    this.invalidator = new Invalidator(this.core, options, this.server, (db) => this.catalogueOf(db).tags);
  }

  get isOn(): boolean {
    return this.options.autoInvalidate !== false;
  }

  /** The scope that would depend on a read now. */
  get scope(): Scope | undefined {
    const scope = currentScope();
    return scope?.kind === 'detached' ? undefined : scope;
  }

  /** Call it for every operation, since any of them may be the first of a transaction. */
  snapshotOf(session: Session | undefined): Snapshot | undefined {
    const owner = session?.inTransaction?.() ? session.transaction : session?.snapshotEnabled && session;
    if (!session || !owner) return undefined;
    if (!this.snapshots.has(owner)) this.snapshots.set(owner, { begunAt: tick() });
    this.hookCommit(session);
    return this.snapshots.get(owner);
  }

  /** Makes the running computation depend on what an operation reads. It never rejects. */
  noteRead(operation: Operation, scope: Scope, snapshot: Snapshot | undefined): MaybePromise<void> {
    const { reads = [], ...rest } = operation;
    // An older snapshot may hide writes from before the computation began, and its own may be rolled back.
    const isUnsafe = snapshot && (snapshot.begunAt < scope.since || snapshot.changes);
    const resolved = all(reads.map((read) => this.catalogueOf(read.db).resolve(read, scope)));
    return then(resolved, (operations) => {
      const dependencies = new DependencySet();
      if (isUnsafe) dependencies.refuse(IN_TRANSACTION);
      for (const each of [rest, ...operations.flat()]) this.addTags(dependencies, each);
      currentScope()?.absorb(dependencies, 'query');
    });
  }

  /** Call it before a write is sent. What it returns is called when the write has ended, and never rejects. */
  startWrite(
    changes: NonNullable<Operation['changes']>,
    snapshot: Snapshot | undefined,
    isAcknowledged: boolean,
  ): (error?: unknown) => MaybePromise<void> {
    if (!snapshot)
      return (error) =>
        this.afterWrite(new Changes(changes()), error ? mayCommitLate(error) : !isAcknowledged);
    const pending = (snapshot.changes ??= new Changes());
    return () => pending.add(changes());
  }

  private hookCommit(session: Session): void {
    if (this.sessions.has(session)) return;
    this.sessions.add(session);
    const { commitTransaction } = session;
    session.commitTransaction = (...args) => {
      const changes = this.snapshots.get(session.transaction)?.changes;
      return around(
        session,
        commitTransaction,
        args,
        (error) => changes && this.afterWrite(changes, Boolean(error) && mayCommitLate(error)),
      );
    };
  }

  private async afterWrite(changes: Changes, mayStillCommit: boolean): Promise<void> {
    const { core } = this;
    if (mayStillCommit) repeatInvalidation(core, () => this.afterWrite(changes, false));
    try {
      const invalidation = this.invalidator.invalidate(changes);
      core.inBackground(invalidation?.catch(() => undefined));
      await invalidation;
    } catch (error) {
      reportFailure(core, error);
    }
  }

  private addTags(dependencies: DependencySet, { reads = [], readsAll, refusal }: Operation): void {
    const { core, server } = this;
    const add = (...keys: string[]): void => keys.forEach((key) => dependencies.addTag(core, key));
    if (refusal) dependencies.refuse(refusal);
    if (readsAll !== undefined)
      for (const { everyRead, everyWrite } of [server, this.catalogueOf(readsAll).tags])
        add(everyRead, everyWrite);
    for (const { db, name, ids } of reads) {
      const { tags } = this.catalogueOf(db);
      add(server.everyRead, server.table(name), tags.everyRead);
      if (ids && this.options.granularity !== 'table')
        dependencies.addRowTags(core, documentTags(tags, name, ids));
      else add(tags.table(name));
    }
  }

  private catalogueOf(db: string): Catalogue {
    if (!this.catalogues.has(db))
      this.catalogues.set(db, new Catalogue(this.core, db, this.server, (name) => this.ask(db, name)));
    return this.catalogues.get(db) as Catalogue;
  }
}
