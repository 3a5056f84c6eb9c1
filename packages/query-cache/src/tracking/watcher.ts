import { type MaybePromise, within } from '@x/cache-core/internal';
import type { Database } from '../database.js';
import { Catalogue } from '../schema/catalogue.js';
import type { Declarations } from '../schema/declarations.js';
import { type Script, scriptReader } from '../sql/script.js';
import { Connections, type Holder, type Tracked } from './connections.js';
import { Invalidator } from './invalidator.js';
import { Reads } from './reads.js';
import type { Change } from './session.js';

const LONGEST_WAIT_FOR_A_WRITE = 60_000;

/** Whether an error is the server's own answer, as against the loss of the connection. */
const isAnswer = (error: unknown): boolean => {
  const { severity, sqlState } = Object(error) as { severity?: string; sqlState?: string };
  return Boolean(severity ?? sqlState);
};

/**
 * Sees every statement of one knex instance. A read tags the running scope before it is sent. A write's
 * invalidation starts when its statement or commit has ended, and is awaited once the connection is
 * free again, since the store or the catalogue may need that very connection.
 */
export class Watcher {
  readonly connections: Connections;
  readonly invalidator: Invalidator;
  readonly scriptOf: (sql: string) => Script;
  private readonly catalogue: Catalogue;
  private readonly reads: Reads;

  constructor(
    readonly database: Database,
    declared: Declarations,
    private readonly autoInvalidate: boolean,
  ) {
    this.connections = new Connections(database.dialect);
    this.catalogue = new Catalogue(
      database,
      declared,
      (connection) => this.connections.of(connection).session.isOrdinary,
    );
    this.invalidator = new Invalidator(database, this.catalogue);
    this.reads = new Reads(database, this.catalogue, autoInvalidate);
    this.scriptOf = scriptReader(database.dialect);
  }

  /** Call it before taking a connection that may read. Without it, a read may rest on all tables. */
  prepare(): MaybePromise<unknown> {
    const { scope } = this.reads;
    return scope && this.catalogue.prepare(scope);
  }

  /** Watches `send`, which runs `sql` on the connection. */
  watch<T>(connection: object, sql: string, send: () => Promise<T>): Promise<T> {
    const script = this.scriptOf(sql);
    const tracked = this.connections.of(connection);
    const { session, running } = tracked;
    session.started(script);
    if (script.reads) this.reads.note(script, session);
    const sent = send();
    if (!script.acts && !session.transaction) return sent;
    const ended: Promise<void> = sent.then(
      () => {
        running.delete(ended);
        return this.report(tracked, session.succeeded(script));
      },
      (error: unknown) => {
        running.delete(ended);
        const isLost = this.database.dialect !== 'sqlite' && !isAnswer(error);
        return this.report(tracked, session.failed(script), isLost);
      },
    );
    if (script.acts) running.set(ended, script);
    return tracked.holder ? sent : sent.finally(() => ended);
  }

  /**
   * Runs `use` on the connection that `borrow` lends it, then waits for what it has invalidated. A query
   * inside a transaction leaves that wait to the transaction.
   */
  async hold<T>(
    borrow: (use: (connection: object) => Promise<T>) => Promise<T>,
    use: (connection: object) => Promise<T>,
    keepsConnection: boolean,
  ): Promise<T> {
    const holder: Holder = { invalidations: [], keepsConnection };
    try {
      return await borrow(async (connection) => {
        const tracked = this.connections.of(connection);
        tracked.holder ??= holder;
        try {
          return await use(connection);
        } finally {
          if (tracked.holder === holder) this.letGo(tracked);
        }
      });
    } finally {
      if (holder.invalidations.length > 0) await Promise.all(holder.invalidations);
    }
  }

  /** Keeps a connection open for a write that timed out: only its answer tells when the write has ended. */
  async beforeClosing(connection: object): Promise<void> {
    this.connections.closed(connection);
    const ends = [...this.connections.of(connection).running.keys()];
    if (ends.length === 0 || !this.autoInvalidate) return;
    await within(Promise.all(ends), LONGEST_WAIT_FOR_A_WRITE, () => new Error('late')).catch(() => undefined);
  }

  private letGo(tracked: Tracked): void {
    const { session, running } = tracked;
    // What is still running has timed out. It may have taken effect, and is reported again when it ends.
    for (const script of running.values()) {
      void this.report(tracked, [
        ...session.changesOf(script),
        ...(session.transaction?.changes.values() ?? []),
      ]);
    }
    tracked.holder = undefined;
  }

  /** Answers the invalidation only if no holder will wait for it. */
  private report({ holder }: Tracked, visible: readonly Change[], isLost = false): MaybePromise<void> {
    const changes = this.autoInvalidate ? visible : visible.filter(({ isReported }) => isReported);
    if (changes.length === 0) return undefined;
    if (isLost) this.invalidator.keepInvalidating(changes);
    const invalidation = this.invalidator.afterWrite(changes, { load: holder?.keepsConnection === false });
    this.database.core.inBackground(invalidation);
    holder?.invalidations.push(invalidation);
    return holder ? undefined : invalidation;
  }
}
