import type { MaybePromise } from '../../foundation/maybe.js';
import { ownMemory } from '../../storage/heap-size.js';
import type { HeapHints, Store, StoreItem } from '../../storage/store.js';
import type { ChangeListener, Expiring, Origin, Subscription } from './origin.js';

type Values = (Buffer | undefined)[];

// Bounds staleness when a server is cut off from its cluster: it answers pings, but sees no writes.
const LONGEST_COPY = 60_000;

// The cache keeps the decoded header for as long as the bytes live.
const sizeOf = ({ length }: Buffer): number => length + 2 * Math.min(length, 2048) + 300;

/**
 * Local copies of a shared store's items, invalidated when the shared store reports a change.
 *
 * **Guarantee:** this process sees its own writes at once. Another process's write is seen when its report
 * arrives, and within a second even if the connection fails silently.
 *
 * **How:**
 * 1. A copy is kept only if its key was subscribed to before the read began, and no change to the key was
 *    reported during the read. So the next change produces a report, which deletes the copy.
 * 2. Copies are served only while the subscription has recently proven, by a ping, that no report is
 *    outstanding. Otherwise reads go to the shared store.
 * 3. When the subscription is lost, reports may have been missed, so all copies are dropped.
 * 4. No copy outlives its item, or `LONGEST_COPY`.
 */
export class LocalCopies implements ChangeListener {
  /** Reads in flight. A change removes its key, so that the result is neither kept nor given to later callers. */
  private readonly fetching = new Map<string, Promise<Buffer | undefined>>();
  private readonly subscription: Subscription;

  constructor(
    private readonly local: Store,
    origin: Origin,
  ) {
    this.subscription = origin.subscribe(this);
  }

  /** Synchronous if every key has a copy. `undefined` if copies cannot be trusted: read the shared store. */
  get(keys: readonly string[]): MaybePromise<Values> | undefined {
    const held = this.subscription.isCurrent ? (this.local.get(keys) as Values) : undefined;
    if (held && !held.includes(undefined)) return held;
    if (!this.subscription.ensureOpen() || !held) return undefined;
    this.fetch(keys.filter((key, index) => !held[index] && !this.fetching.has(key)));
    return Promise.all(keys.map(async (key, index) => held[index] ?? this.fetching.get(key)));
  }

  get revision(): number | undefined {
    return this.subscription.isCurrent ? this.local.revision?.() : undefined;
  }

  changed(keys: readonly string[]): void {
    for (const key of keys) this.fetching.delete(key);
    void this.local.delete(keys);
  }

  changedAll(): void {
    this.fetching.clear();
    void this.local.clear?.('');
  }

  close(): void {
    this.subscription.close();
  }

  private fetch(keys: readonly string[]): void {
    if (keys.length === 0) return;
    const reading = this.subscription.read(keys);
    keys.forEach((key, index) => {
      const undisturbed = (): boolean => this.fetching.get(key) === answer && this.fetching.delete(key);
      const answer: Promise<Buffer | undefined> = reading.then(
        (items) => (undisturbed() ? this.keep(key, items[index]) : items[index]?.value),
        (error: unknown) => {
          undisturbed();
          throw error;
        },
      );
      this.fetching.set(key, answer);
    });
  }

  private keep(key: string, item: Expiring | undefined): Buffer | undefined {
    if (!item) return undefined;
    // One less, for the clock may tick before the local store reads it.
    const ttl = Math.min(item.expiresAt - Date.now() - 1, LONGEST_COPY);
    if (ttl <= 0) return item.value;
    const value = ownMemory(item.value);
    const copy: StoreItem & HeapHints = { key, value, ttl, size: sizeOf(value) };
    void this.local.set([copy]);
    return value;
  }
}
