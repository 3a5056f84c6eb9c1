import {
  asError,
  attempt,
  ifStoreFails,
  type MaybePromise,
  type Scope,
  then,
  tick,
  within,
} from '@x/cache-core/internal';
import type { Database, IdentifiedDatabase } from './database.js';
import type { Declarations } from './declarations.js';
import { type Fact, readFacts } from './facts.js';
import { Schema } from './schema.js';
import { factsThroughStore, type StampedFacts } from './stored-facts.js';

/** The database's catalogue, as this process has parsed it. */
export interface CatalogueSnapshot extends Omit<StampedFacts, 'facts'> {
  readonly schema: Schema;
  /** The requests and computations for which its tag versions have been checked. */
  readonly checkedFor: WeakSet<Scope>;
}

const PAUSE_AFTER_FAILURE = 10_000;

/**
 * Keeps a parsed snapshot of the database's catalogue, so that a query's tables can be resolved without
 * waiting.
 *
 * An outdated snapshot never yields a stale entry. The snapshot carries the version of the schema tag under
 * which it was read, and entries tagged with its help inherit that version. So once any process invalidates
 * the schema tag, they fail validation. Writes check the version before they use the snapshot.
 */
export class Catalogue {
  /** The last schema that was seen, however old. */
  lastSeen: Schema | undefined;
  private snapshot: CatalogueSnapshot | undefined;
  private loading: Promise<void> | undefined;
  private pausedUntil = 0;
  private forgottenAt = 0;

  constructor(
    private readonly database: Database,
    private readonly declared: Declarations,
    /** Whether a connection has no open transaction and no changed settings. */
    private readonly isClean: (connection: object) => boolean,
  ) {}

  /** The snapshot, without checking its tag versions in the store. */
  get unchecked(): CatalogueSnapshot | undefined {
    return this.snapshot && Date.now() < this.snapshot.expires ? this.snapshot : undefined;
  }

  /** Updates the snapshot before a computation's reads. A shared store is asked once for all of them. */
  prepare({ outermost }: Scope): MaybePromise<unknown> {
    if (this.database.core.reach === 'shared' && this.unchecked?.checkedFor.has(outermost)) return undefined;
    return then(this.current(), (snapshot) => snapshot?.checkedFor.add(outermost));
  }

  /**
   * A current snapshot, or `undefined` if none can be had. It never rejects. Loading may take a connection.
   */
  current({ load = true } = {}): MaybePromise<CatalogueSnapshot | undefined> {
    return attempt(
      () => then(this.checked(), (snapshot) => snapshot ?? (load ? this.reload() : undefined)),
      ifStoreFails(undefined),
    );
  }

  forget(): void {
    this.snapshot = undefined;
    this.forgottenAt = tick();
  }

  private checked(): MaybePromise<CatalogueSnapshot | undefined> {
    const snapshot = this.unchecked;
    if (!snapshot || snapshot.stamps.keys.length === 0) return snapshot;
    const { keys, versions } = snapshot.stamps;
    return then(this.database.core.records.read(keys), (slots) => {
      if (slots.every((slot, index) => slot?.kind === 'tag' && slot.version === versions[index]))
        return snapshot;
      if (this.snapshot === snapshot) this.snapshot = undefined;
      return undefined;
    });
  }

  private async reload(): Promise<CatalogueSnapshot | undefined> {
    if (Date.now() < this.pausedUntil) return undefined;
    this.loading ??= this.loadInTime().finally(() => (this.loading = undefined));
    await this.loading;
    // The load that was joined may have begun before the latest change.
    return this.checked();
  }

  private async loadInTime(): Promise<void> {
    const { core } = this.database;
    const identified = await this.database.identify().catch(() => undefined);
    if (!identified) return;
    const late = (): Error => new Error(`no answer within ${core.lockTimeout} ms`);
    try {
      await within(this.load(identified).catch(ifStoreFails(undefined)), core.lockTimeout, late);
    } catch (thrown) {
      this.pausedUntil = Date.now() + PAUSE_AFTER_FAILURE;
      const cause = asError(thrown);
      const message = `The database's catalogue can't be read, so any write invalidates all its results: ${cause.message}`;
      core.events.error(new Error(message, { cause }));
    }
  }

  private async load(identified: IdentifiedDatabase): Promise<void> {
    const { core } = this.database;
    const begunAt = tick();
    const read = await factsThroughStore(core, identified, () => this.fromDatabase());
    if (!read || this.forgottenAt > begunAt) return;
    this.lastSeen = new Schema(read.facts, this.declared);
    this.snapshot = {
      schema: this.lastSeen,
      stamps: read.stamps,
      expires: read.expires,
      checkedFor: new WeakSet(),
    };
  }

  private async fromDatabase(): Promise<Fact[] | undefined> {
    const { driver } = this.database;
    // Without a connection the app's own queries fail, and say why.
    const connection = await driver.acquireConnection().catch(() => undefined);
    if (!connection) return undefined;
    try {
      return this.isClean(connection) ? await readFacts(driver, connection) : undefined;
    } finally {
      await driver.releaseConnection(connection);
    }
  }
}
