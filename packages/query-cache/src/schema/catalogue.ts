import {
  asError,
  attempt,
  Basis,
  entryOf,
  ifStoreFails,
  isRefusal,
  type MaybePromise,
  onConnection,
  type Scope,
  seal,
  structuredCodec,
  then,
  tick,
  within,
} from '@x/cache-core/internal';
import type { Database, Known } from '../database.js';
import type { Declarations } from './declarations.js';
import { type Fact, readFacts } from './facts.js';
import { Schema } from './schema.js';

/** This process's copy of the catalogue. */
export interface Copy {
  readonly schema: Schema;
  /** The tags that it was read under. What was tagged by an outdated copy is refused by their versions. */
  readonly stamps: { readonly keys: readonly string[]; readonly versions: readonly string[] };
  readonly expires: number;
  /** The requests and computations for which it has been checked. */
  readonly checkedFor: WeakSet<Scope>;
}

// So that a migration which ran without the wrapper is noticed in the end.
const LIFETIME = 10 * 60_000;
const PAUSE_AFTER_FAILURE = 10_000;
const FORMAT = 1;
const codec = structuredCodec(false);

/** Keeps the database's catalogue in the cache, under a tag, and a parsed copy of it here. */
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
    return then(this.database.core.link.read(keys), (slots) => {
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
    // Without a connection the app's own queries fail, and say why.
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
    const lasts = core.reach === 'shared' || core.reach === 'process';
    const keys = lasts ? [core.keys.root, known.tags.schema] : [];
    const versions = lasts ? await core.ledger.versions(keys, Date.now() + LIFETIME) : [];
    if (!versions) return;
    const stamps = { keys, versions };
    const read = await (lasts ? this.throughStore(known, stamps) : this.fromDatabase());
    if (!read || this.forgottenAt > begunAt) return;
    this.lastSeen = new Schema(read.facts, this.declared);
    this.copy = { schema: this.lastSeen, stamps, expires: read.expires, checkedFor: new WeakSet() };
  }

  // Not through `getOrSet`: this is none of the app's hits and misses, and no scope rests on it.
  private async throughStore(
    { session }: Known,
    stamps: Copy['stamps'],
  ): ReturnType<Catalogue['fromDatabase']> {
    const { core } = this.database;
    const key = core.keys.entry('query', ['catalogue', FORMAT, session]);
    const [found] = await core.reader.find([key], undefined);
    if (found?.state === 'fresh' && found.entry) {
      const { entry } = found;
      const facts = attempt(
        () => codec.unpack(entry),
        () => undefined,
      );
      if (Array.isArray(facts)) return { facts, expires: entry.freshUntil };
    }
    const read = await this.fromDatabase();
    if (!read) return undefined;
    const basis = new Basis();
    basis.addStamps(core, stamps);
    const lifetime = { lifetime: LIFETIME, staleWhileRevalidate: 0, staleIfError: 0 };
    const sealed = await seal(core, basis, { since: tick(), unmarked: true }, lifetime);
    if (!isRefusal(sealed))
      await core.writer.replace(key, found?.slot, entryOf(core, sealed, codec.pack(read.facts)));
    return read;
  }

  private async fromDatabase(): Promise<{ facts: Fact[]; expires: number } | undefined> {
    const { client } = this.database;
    const expires = Date.now() + LIFETIME;
    let connected = false;
    try {
      return await onConnection(client, async (connection) => {
        connected = true;
        return this.isOrdinary(connection)
          ? { facts: await readFacts(client, connection), expires }
          : undefined;
      });
    } catch (error) {
      if (connected) throw error;
      return undefined;
    }
  }
}
