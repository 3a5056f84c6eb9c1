import { setMaxListeners } from 'node:events';
import type { CacheOptions, Factor } from './cache-options.js';
import { partsOf } from './dependencies/dependency.js';
import { Sampler } from './dependencies/sampler.js';
import { Reader } from './entries/reader.js';
import { Variants } from './entries/variants.js';
import { Writer } from './entries/writer.js';
import { Events, type InvalidateEvent } from './events.js';
import { Flights } from './flights/flights.js';
import { Refresher } from './flights/refresher.js';
import type { Removal } from './invalidation/backlog.js';
import { Ledger } from './invalidation/ledger.js';
import { expectNoUse, expectUse } from './invalidation/marks.js';
import { Keyspace } from './keys/keyspace.js';
import { GuardedStore, ifStoreFails } from './link/guarded-store.js';
import { Link } from './link/link.js';
import { attempt, isPending, type MaybePromise } from './maybe.js';
import { noteClosed, noteOpened } from './open-caches.js';
import { timeoutOf } from './options/duration.js';
import type { Policy } from './options/policy.js';
import { processWide } from './process-wide.js';
import { randomId } from './random-id.js';
import { Basis, type Refusal } from './scope/basis.js';
import type { RequestContext } from './scope/request-context.js';
import { currentScope } from './scope/scope.js';
import type { Store } from './stores/store.js';

/** Fills a hole. `@x/fragment` registers these. */
export type HoleFunction = (...args: never[]) => unknown;

const DEFAULT_TIMEOUT = 250;
const DEFAULT_LOCK_TIMEOUT = 5000;
const CLEAR_TIMEOUT = 60_000;

/** How many open caches use each store. The last to close closes it. */
const storeUsers = processWide('store-users', () => new WeakMap<Store, number>());

/** The parts of one cache, which all levels share. Users see it only through `Cache`. */
export class Core {
  /** Names this cache in the entries of others. On a shared store, it is the same in every process. */
  readonly name: string;
  readonly storeName: string;
  readonly reach: NonNullable<Store['reach']>;
  readonly lockTimeout: number;
  readonly factors: Map<string, Factor>;
  readonly holes = new Map<string, HoleFunction>();
  /** Set by `@x/fragment`, whose middleware a page hit may skip: readies the request for its holes' functions. */
  beforeStoredHoles: ((request: RequestContext) => void) | undefined;
  readonly events = new Events();
  readonly keys: Keyspace;
  readonly link: Link;
  readonly ledger: Ledger;
  readonly sampler: Sampler;
  readonly reader = new Reader(this);
  readonly writer = new Writer(this);
  readonly flights = new Flights(this);
  readonly variants: Variants;
  readonly refresher: Refresher;
  private readonly closer = new AbortController();
  /** Aborts when the cache is closed. */
  readonly closing: AbortSignal = this.closer.signal;
  private readonly background = new Set<Promise<unknown>>();

  constructor(store: Store, options: CacheOptions) {
    const timeout = timeoutOf(options.timeout ?? store.timeout ?? DEFAULT_TIMEOUT);
    this.storeName = store.name;
    this.reach = store.reach ?? 'shared';
    this.lockTimeout = timeoutOf(options.lockTimeout ?? DEFAULT_LOCK_TIMEOUT);
    this.factors = new Map(Object.entries(options.factors ?? {}));
    this.keys = new Keyspace(options.keyPrefix ?? '');
    this.name = this.reach === 'shared' ? `${store.name} ${this.keys.flushable}` : randomId();
    this.link = new Link(new GuardedStore(store, timeout, this.events));
    this.ledger = new Ledger(this.link, this.keys, this.reach === 'shared');
    this.sampler = new Sampler(partsOf(options.dependencies).probes, this.lockTimeout, this.events);
    this.variants = new Variants(this);
    this.refresher = new Refresher(this);
    setMaxListeners(0, this.closing);
    storeUsers.set(store, (storeUsers.get(store) ?? 0) + 1);
    noteOpened(this);
    expectUse(this, 'once');
  }

  /** The keys of the tag records that a policy names. */
  tagKeysOf({ tags, dependency }: Pick<Policy, 'tags' | 'dependency'>): string[] {
    return [
      ...[...tags, ...dependency.tags].map((tag) => this.keys.tag(tag)),
      ...dependency.states.map((name) => this.keys.ownTag('state', name)),
    ];
  }

  /** Notes an uncached read: the running computation, and later pages and fragments, rest on these tags. */
  restOn(tagKeys: readonly string[], level: 'value' | 'query', refusal?: Refusal): void {
    const scope = currentScope();
    if (!scope) return;
    const basis = new Basis();
    for (const key of tagKeys) basis.addTag(this, key);
    if (refusal) basis.refuse(refusal);
    scope.absorb(basis, level);
  }

  /** Rejects if the store fails; the invalidation is then applied before the store is trusted again. */
  async invalidate(removal: Removal, event: InvalidateEvent): Promise<void> {
    await this.ledger.invalidate(removal);
    this.events.invalidated(event);
  }

  async flush(): Promise<void> {
    await this.invalidate({ tags: [this.keys.root] }, { tags: [], flush: true });
    // All is invalid by now, so this only frees the room.
    const clear = (): MaybePromise<void> =>
      this.link.guard.call((store) => store.clear?.(this.keys.flushable), { timeout: CLEAR_TIMEOUT });
    await attempt(clear, ifStoreFails(undefined));
  }

  /** Work that no caller waits for, but `close()` does. It must end in bounded time. */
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
    const { guard } = this.link;
    this.ledger.backlog.stop();
    await Promise.allSettled([...this.background, this.ledger.backlog.drain()]);
    guard.closed = true;
    noteClosed(this);
    expectNoUse(this);
    const users = (storeUsers.get(guard.store) ?? 1) - 1;
    storeUsers.set(guard.store, users);
    if (users === 0) await guard.store.close?.();
  }
}
