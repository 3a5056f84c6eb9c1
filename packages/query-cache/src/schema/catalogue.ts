import {
  asError,
  attempt,
  type Core,
  ifStoreFails,
  type MaybePromise,
  type Scope,
  then,
  tick,
  within,
} from '@x/cache-core/internal';
import type { Database, IdentifiedDatabase } from './database.js';
import type { Declarations } from './declarations.js';
import { readDatabases, readFacts } from './facts.js';
import { Schema } from './schema.js';
import { factsThroughStore, type StampedFacts } from './stored-facts.js';

/** The database's catalogue, as this process has parsed it. */
export interface CatalogueSnapshot extends Omit<StampedFacts, 'facts'> {
  readonly schema: Schema;
}

/** What the pools that see the same catalogue have in common, such as one pool for each tenant's schema. */
interface Shared {
  /** The last schema that was seen, however old. */
  lastSeen?: Schema;
  snapshot?: CatalogueSnapshot | undefined;
  /** Set while one pool loads it for all. */
  loading?: Promise<void> | undefined;
  forgottenAt: number;
}

const PAUSE_AFTER_FAILURE = 10_000;
/** How long other pools wait for one that has no free connection, before they load it themselves. */
const WAIT_FOR_A_BUSY_POOL = 250;

const sharedByCore = new WeakMap<Core, Map<string, WeakRef<Shared>>>();

function sharedFor(core: Core, { catalogue }: IdentifiedDatabase, declared: Declarations): Shared {
  if (!catalogue) return { forgottenAt: 0 };
  const all = sharedByCore.get(core) ?? new Map<string, WeakRef<Shared>>();
  const key = JSON.stringify([catalogue, declared]);
  const shared = all.get(key)?.deref() ?? { forgottenAt: 0 };
  sharedByCore.set(core, all.set(key, new WeakRef(shared)));
  return shared;
}

/**
 * Keeps a parsed snapshot of the database's catalogue, so that a query's tables can be resolved without
 * waiting. It doesn't depend on the search path, so all pools of a cache that lead there share one.
 *
 * An outdated snapshot never yields a stale entry. The snapshot carries the version of the schema tag under
 * which it was read, and entries tagged with its help inherit that version. So once any process invalidates
 * the schema tag, they fail validation. Writes check the version before they use the snapshot.
 */
export class Catalogue {
  private joined: Shared | undefined;
  /** The snapshot that this pool has last checked, and the requests and computations for which it has. */
  private adopted: { readonly snapshot: CatalogueSnapshot; readonly checkedFor: WeakSet<Scope> } | undefined;
  private loading: Promise<void> | undefined;
  private pausedUntil = 0;

  constructor(
    private readonly database: Database,
    private readonly declared: Declarations,
    /** Whether a connection has no open transaction, and sees what a new one would. */
    private readonly isClean: (connection: object) => boolean,
  ) {}

  /** The last schema that was seen, however old. */
  get lastSeen(): Schema | undefined {
    return this.shared?.lastSeen;
  }

  /** The snapshot, without checking its tag versions in the store. */
  get unchecked(): CatalogueSnapshot | undefined {
    const snapshot = this.adopted?.snapshot;
    return snapshot && snapshot === this.shared?.snapshot && Date.now() < snapshot.expires
      ? snapshot
      : undefined;
  }

  /** Updates the snapshot before a computation's reads. A shared store is asked once for all of them. */
  prepare({ outermost }: Scope): MaybePromise<unknown> {
    if (this.database.core.reach === 'shared' && this.unchecked && this.adopted?.checkedFor.has(outermost))
      return undefined;
    return then(this.current(), (snapshot) => snapshot && this.adopted?.checkedFor.add(outermost));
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
    if (this.shared) Object.assign(this.shared, { snapshot: undefined, forgottenAt: tick() });
    this.database.identity.doubtAll({ schemaChanged: true });
  }

  private get shared(): Shared | undefined {
    const { core, identified } = this.database;
    return (this.joined ??= identified && sharedFor(core, identified, this.declared));
  }

  /** The shared snapshot, if it has not expired and covers this pool's database. */
  private get candidate(): CatalogueSnapshot | undefined {
    const snapshot = this.shared?.snapshot;
    if (!snapshot || Date.now() >= snapshot.expires) return undefined;
    const { name } = this.database.identified as IdentifiedDatabase;
    return snapshot === this.adopted?.snapshot || snapshot.databases.includes(name) ? snapshot : undefined;
  }

  private checked(): MaybePromise<CatalogueSnapshot | undefined> {
    const { candidate: snapshot, shared } = this;
    const { core, identified } = this.database;
    if (!snapshot || !shared || !identified) return undefined;
    if (snapshot.versions.size === 0) return this.adopt(snapshot);
    const { schema, server } = identified.tags;
    const keys = server ? [core.keys.root, schema, server.schema] : [core.keys.root, schema];
    return then(core.records.read(keys), (slots) => {
      const isCurrent = keys.every((key, index) => {
        const slot = slots[index];
        return slot?.kind === 'tag' && slot.version === snapshot.versions.get(key);
      });
      if (isCurrent) return this.adopt(snapshot);
      if (shared.snapshot === snapshot) shared.snapshot = undefined;
      return undefined;
    });
  }

  private adopt(snapshot: CatalogueSnapshot): CatalogueSnapshot {
    if (snapshot === this.adopted?.snapshot) return snapshot;
    this.adopted = { snapshot, checkedFor: new WeakSet() };
    // A new policy may read another setting, and a new routine may have changed one.
    this.database.identity.doubtAll({ schemaChanged: true });
    return snapshot;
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
      await within(this.loadOnce(identified).catch(ifStoreFails(undefined)), core.lockTimeout, late);
    } catch (thrown) {
      this.pausedUntil = Date.now() + PAUSE_AFTER_FAILURE;
      // A schema change would now go unnoticed, and with it a policy that reads another setting.
      this.database.identity.doubtAll({ schemaChanged: true });
      const cause = asError(thrown);
      const message = `The database's catalogue can't be read, so any write invalidates all its results: ${cause.message}`;
      core.events.error(new Error(message, { cause }));
    }
  }

  /** Loads it, unless another pool does. */
  private async loadOnce(identified: IdentifiedDatabase): Promise<void> {
    const shared = this.shared as Shared;
    if (await this.checked()) return;
    while (shared.loading) await shared.loading;
    if (this.candidate) return;
    let wake!: () => void;
    const loading = (shared.loading = new Promise((resolve) => (wake = resolve)));
    const letOthersLoad = (): void => {
      if (shared.loading === loading) shared.loading = undefined;
      wake();
    };
    const stuck = setTimeout(letOthersLoad, this.database.core.lockTimeout).unref();
    try {
      await this.load(shared, identified, letOthersLoad);
    } finally {
      clearTimeout(stuck);
      letOthersLoad();
    }
  }

  private async load(shared: Shared, identified: IdentifiedDatabase, whenBusy: () => void): Promise<void> {
    const { core, pool, dialect } = this.database;
    const begunAt = tick();
    const read = await factsThroughStore(core, identified, {
      databases: async () =>
        dialect === 'mysql' ? this.ask((lent) => readDatabases(pool, lent), whenBusy) : [],
      facts: () => this.ask((lent) => readFacts(pool, lent), whenBusy),
    });
    if (!read || shared.forgottenAt > begunAt) return;
    const { facts, ...rest } = read;
    shared.lastSeen = new Schema(facts, this.declared);
    shared.snapshot = { ...rest, schema: shared.lastSeen };
  }

  private async ask<T>(
    read: (connection: object) => Promise<T>,
    whenBusy: () => void,
  ): Promise<T | undefined> {
    const busy = setTimeout(whenBusy, WAIT_FOR_A_BUSY_POOL).unref();
    let isLent = false;
    try {
      return await this.database.pool.withConnection(async (connection) => {
        isLent = true;
        clearTimeout(busy);
        return this.isClean(connection) ? read(connection) : undefined;
      });
    } catch (error) {
      // Without a connection the app's own queries fail, and say why.
      if (isLent) throw error;
      return undefined;
    }
  }
}
