import { setMaxListeners } from 'node:events';
import { partsOf } from '../dependencies/dependency.js';
import { Sampler } from '../dependencies/sampler.js';
import type { Engine } from '../engine/engine.js';
import { Reader } from '../engine/reader.js';
import { Refresher } from '../engine/refresher.js';
import { RememberedErrors } from '../engine/remembered-errors.js';
import { SingleFlight } from '../engine/single-flight.js';
import { Variants } from '../engine/variants.js';
import { Writer } from '../engine/writer.js';
import { isObject, rule } from '../foundation/check.js';
import { timeoutOf } from '../foundation/duration.js';
import { Events, type InvalidateEvent } from '../foundation/events.js';
import { isPending, type MaybePromise } from '../foundation/maybe.js';
import { processWide } from '../foundation/process-wide.js';
import { randomId } from '../foundation/random-id.js';
import { checkSameRelease, CORE_MANIFEST, UNNAMED_RELEASE } from '../foundation/release.js';
import type { Removal } from '../invalidation/backlog.js';
import { NamedTags } from '../invalidation/named-tags.js';
import { Purger } from '../invalidation/purger.js';
import { TagVersions } from '../invalidation/tag-versions.js';
import { expectNoUse, expectUse } from '../invalidation/watermarks.js';
import type { RequestContext } from '../scope/request.js';
import { runDetached } from '../scope/scope.js';
import { noteClosed, noteOpened } from '../scope/tracked-cache.js';
import { GuardedStore, ifStoreFails } from '../storage/guarded-store.js';
import { Keyspace } from '../storage/keyspace.js';
import { RecordStore } from '../storage/record-store.js';
import type { Store } from '../storage/store.js';
import type { Factor, FactorSource } from '../web/factors.js';
import type { HoleDefinition } from '../web/holes/definitions.js';
import type { HoleSource } from '../web/holes/placements.js';
import { watchRequest } from '../web/inputs/request-watch.js';
import { ValueTypes } from '../values/types.js';
import type { Cache } from './cache.js';
import type { CacheOptions } from './options.js';
import { warnIfOneOfMany } from './workers.js';

const DEFAULT_TIMEOUT = 250;
const DEFAULT_LOCK_TIMEOUT = 5000;
const CLEAR_TIMEOUT = 60_000;

/** How many open caches use each store. The last to close closes it. */
const storeUsers = processWide('store-users', () => new WeakMap<Store, number>());

/** The parts of one cache, which all levels share. Users see it only through `Cache`. */
export class Core implements Engine, FactorSource, HoleSource {
  readonly release = CORE_MANIFEST;
  /** The app's release, if it names one. */
  readonly version: string | undefined;
  /** Trackers register their libraries' value classes here. */
  readonly types: ValueTypes;
  readonly name: string;
  readonly storeName: string;
  readonly reach: NonNullable<Store['reach']>;
  readonly lockTimeout: number;
  readonly factors: Map<string, Factor>;
  readonly holes = new Map<string, HoleDefinition>();
  beforeStoredHoles: ((request: RequestContext) => void) | undefined;
  readonly events = new Events();
  readonly keys: Keyspace;
  readonly records: RecordStore;
  readonly tagVersions: TagVersions;
  readonly namedTags: NamedTags;
  readonly sampler: Sampler;
  readonly reader = new Reader(this, this.holes);
  readonly writer = new Writer(this, this.reader);
  readonly singleFlight = new SingleFlight(this);
  readonly variants: Variants;
  readonly refresher: Refresher;
  readonly errors: RememberedErrors = new RememberedErrors(this);
  readonly watchRequest = watchRequest;
  private readonly closer = new AbortController();

  readonly closing: AbortSignal = this.closer.signal;
  private readonly background = new Set<Promise<unknown>>();

  constructor(store: Store, options: CacheOptions) {
    const timeout = timeoutOf(options.timeout ?? store.timeout ?? DEFAULT_TIMEOUT);
    this.storeName = store.name;
    this.reach = store.reach ?? 'shared';
    this.lockTimeout = timeoutOf(options.lockTimeout ?? DEFAULT_LOCK_TIMEOUT);
    this.factors = new Map(Object.entries(options.factors ?? {}));
    this.version = options.version?.toString();
    this.types = new ValueTypes(options.types);
    this.keys = new Keyspace(options.keyPrefix ?? '', this.version);
    this.name = this.reach === 'shared' ? `${store.name} ${this.keys.flushable}` : randomId();
    this.records = new RecordStore(new GuardedStore(store, timeout, this.events));
    const purger = options.cdn && new Purger(options.cdn, this.keys, this.events);
    this.tagVersions = new TagVersions(this.records, this.keys, this.reach === 'shared', purger);
    this.namedTags = new NamedTags(this.keys);
    this.sampler = new Sampler(
      partsOf(options.dependencies).probes,
      this.lockTimeout,
      this.events,
      runDetached,
      this.closing,
    );
    this.variants = new Variants(this, this.reader, this.writer);
    this.refresher = new Refresher(this, this.singleFlight);
    setMaxListeners(0, this.closing);
    storeUsers.set(store, (storeUsers.get(store) ?? 0) + 1);
    noteOpened(this);
    if (this.reach === 'process') warnIfOneOfMany(this.events);
    expectUse(this.tagVersions, 'once');
  }

  /**
   * Rejects if the store fails; the invalidation is then applied before the store is trusted again. It also
   * rejects if the CDN does, whose purge is retried.
   */
  async invalidate(removal: Removal, event: InvalidateEvent): Promise<void> {
    try {
      await this.tagVersions.invalidate(removal);
    } catch (error) {
      this.tagVersions.backlog.whenApplied(() => this.events.invalidated(event));
      throw error;
    }
    this.events.invalidated(event);
    if (this.tagVersions.purger) await this.tagVersions.purger.purge(removal);
  }

  async flush(): Promise<void> {
    await this.invalidate({ tags: [this.keys.root] }, { tags: [], flush: true });
    // Every entry is already invalid, so this only frees the space.
    try {
      await this.records.guard.call((store) => store.clear?.(this.keys.flushable), {
        timeout: CLEAR_TIMEOUT,
      });
    } catch (error) {
      ifStoreFails(undefined)(error);
    }
  }

  inBackground(work: MaybePromise<unknown>): void {
    if (!isPending(work)) return;
    const tracked: Promise<unknown> = work
      .catch((error: unknown) => this.events.error(error))
      .finally(() => this.background.delete(tracked));
    this.background.add(tracked);
  }

  async close(): Promise<void> {
    if (this.closing.aborted) return;
    this.closer.abort(new Error('The cache is closed'));
    const { guard } = this.records;
    this.tagVersions.backlog.stop();
    await Promise.allSettled([...this.background, this.tagVersions.backlog.drain()]);
    await this.tagVersions.purger?.close();
    guard.closed = true;
    noteClosed(this);
    expectNoUse(this.tagVersions);
    const users = (storeUsers.get(guard.store) ?? 1) - 1;
    storeUsers.set(guard.store, users);
    if (users === 0) await guard.store.close?.();
  }
}

export const CORE: unique symbol = Symbol.for('x-cache.core');

export const aCache = rule('a cache from createCache()', (value) => isObject(value) && CORE in value);

export function coreOf(cache: Cache): Core {
  const core = (cache as unknown as { [CORE]: Core })[CORE];
  checkSameRelease(CORE_MANIFEST, core.release ?? UNNAMED_RELEASE);
  return core;
}

const USED_CORE = Symbol.for('x-cache.used-core');

/** Notes which cache a wrapped knex or a set of parameters uses, for the command line to ask. */
export function noteCoreUsedBy(user: object, core: Core): void {
  Object.defineProperty(user, USED_CORE, { value: core });
}

export function coreUsedBy(user: object): Core | undefined {
  return (user as { [USED_CORE]?: Core })[USED_CORE];
}
