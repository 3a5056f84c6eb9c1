import type { MaybePromise } from '../../foundation/maybe.js';
import { ownMemory } from '../../storage/heap-size.js';
import type { HeapHints, Store, StoreItem } from '../../storage/store.js';
import type { Expiring, Origin, Watch, Watcher } from './origin.js';

type Values = (Buffer | undefined)[];

// A server that was cut off from its own cluster still answers pings, but hears of no writes.
const LONGEST_COPY = 60_000;

// The cache keeps the decoded header for as long as the bytes live.
const sizeOf = ({ length }: Buffer): number => length + 2 * Math.min(length, 2048) + 300;

/** Local copies of a shared store's items. One is kept only if no change was reported during its read. */
export class Copies implements Watcher {
  /** The reads under way. A change takes its key out, so that the answer is neither kept nor shared. */
  private readonly fetching = new Map<string, Promise<Buffer | undefined>>();
  private readonly watch: Watch;

  constructor(
    private readonly local: Store,
    private readonly origin: Origin,
  ) {
    this.watch = origin.watch(this);
  }

  /** Answers at once if all are here, and nothing while copies can't be kept in step. */
  get(keys: readonly string[]): MaybePromise<Values> | undefined {
    const held = this.watch.isCurrent ? (this.local.get(keys) as Values) : undefined;
    if (held && !held.includes(undefined)) return held;
    if (!this.watch.cover(keys) || !held) return undefined;
    this.fetch(keys.filter((key, index) => !held[index] && !this.fetching.has(key)));
    return Promise.all(keys.map(async (key, index) => held[index] ?? this.fetching.get(key)));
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
    this.watch.close();
  }

  private fetch(keys: readonly string[]): void {
    if (keys.length === 0) return;
    // In a cluster, the answer may have come from a node that was unknown a moment ago.
    const reading = this.origin.read(keys).finally(() => this.watch.verify());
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
