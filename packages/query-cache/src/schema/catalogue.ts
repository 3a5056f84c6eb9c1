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
import type { Database, Known } from '../database.js';
import type { Declarations } from './declarations.js';
import { type Fact, readFacts } from './facts.js';
import { Schema } from './schema.js';
import { factsThroughStore, type StampedFacts } from './stored-facts.js';

/** This process's copy of the catalogue. */
export interface Copy extends Omit<StampedFacts, 'facts'> {
  readonly schema: Schema;
  /** The requests and computations for which it has been checked. */
  readonly checkedFor: WeakSet<Scope>;
}

const PAUSE_AFTER_FAILURE = 10_000;

/** Keeps a parsed copy of the database's catalogue, for as long as the tag that it was read under holds. */
export class Catalogue {
  /** The last schema that was seen, however old. */
  lastSeen: Schema | undefined;
  private copy: Copy | undefined;
  private loading: Promise<void> | undefined;
  private pausedUntil = 0;
  private forgottenAt = 0;

  constructor(
    private readonly database: Database,
    private readonly declared: Declarations,
    /** Whether a connection sees the database as all others do. */
    private readonly isOrdinary: (connection: object) => boolean,
  ) {}

  /** The copy, without asking the store whether it still holds. */
  get unchecked(): Copy | undefined {
    return this.copy && Date.now() < this.copy.expires ? this.copy : undefined;
  }

  /** Brings the copy up to date for a computation's reads. A remote store is asked once for all of them. */
  prepare({ outermost }: Scope): MaybePromise<unknown> {
    if (this.database.core.reach === 'shared' && this.unchecked?.checkedFor.has(outermost)) return undefined;
    return then(this.current(), (copy) => copy?.checkedFor.add(outermost));
  }

  /** The copy, if it is current or can be made so. It never fails. Loading may need a connection. */
  current({ load = true } = {}): MaybePromise<Copy | undefined> {
    return attempt(
      () => then(this.checked(), (copy) => copy ?? (load ? this.reload() : undefined)),
      ifStoreFails(undefined),
    );
  }

  forget(): void {
    this.copy = undefined;
    this.forgottenAt = tick();
  }

  private checked(): MaybePromise<Copy | undefined> {
    const copy = this.unchecked;
    if (!copy || copy.stamps.keys.length === 0) return copy;
    const { keys, versions } = copy.stamps;
    return then(this.database.core.records.read(keys), (slots) => {
      if (slots.every((slot, index) => slot?.kind === 'tag' && slot.version === versions[index])) return copy;
      if (this.copy === copy) this.copy = undefined;
      return undefined;
    });
  }

  private async reload(): Promise<Copy | undefined> {
    if (Date.now() < this.pausedUntil) return undefined;
    this.loading ??= this.loadInTime().finally(() => (this.loading = undefined));
    await this.loading;
    // The load that was joined may have begun before the latest change.
    return this.checked();
  }

  private async loadInTime(): Promise<void> {
    const { core } = this.database;
    const known = await this.database.identify().catch(() => undefined);
    if (!known) return;
    const late = (): Error => new Error(`no answer within ${core.lockTimeout} ms`);
    try {
      await within(this.load(known).catch(ifStoreFails(undefined)), core.lockTimeout, late);
    } catch (thrown) {
      this.pausedUntil = Date.now() + PAUSE_AFTER_FAILURE;
      const cause = asError(thrown);
      const message = `The database's catalogue can't be read, so any write ends all its results: ${cause.message}`;
      core.events.error(new Error(message, { cause }));
    }
  }

  private async load(known: Known): Promise<void> {
    const { core } = this.database;
    const begunAt = tick();
    const read = await factsThroughStore(core, known, () => this.fromDatabase());
    if (!read || this.forgottenAt > begunAt) return;
    this.lastSeen = new Schema(read.facts, this.declared);
    this.copy = {
      schema: this.lastSeen,
      stamps: read.stamps,
      expires: read.expires,
      checkedFor: new WeakSet(),
    };
  }

  private async fromDatabase(): Promise<Fact[] | undefined> {
    const { client } = this.database;
    // Without a connection the app's own queries fail, and say why.
    const connection = await client.acquireConnection().catch(() => undefined);
    if (!connection) return undefined;
    try {
      return this.isOrdinary(connection) ? await readFacts(client, connection) : undefined;
    } finally {
      await client.releaseConnection(connection);
    }
  }
}
