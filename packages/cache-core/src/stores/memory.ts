import { LRUCache } from 'lru-cache';
import { aCount, checkOptions } from '../foundation/check.js';
import { aSize, bytesOf, type Size } from '../foundation/size.js';
import { warnOfSurplus } from '../foundation/surplus.js';
import {
  type HeapHints,
  holdsExpected,
  type Store,
  type StoreItem,
  type StoreSwap,
  type StoreUsage,
} from '../storage/store.js';

export interface MemoryStoreOptions {
  /** The most that the store holds, bookkeeping included. Default: 64 MB. */
  maxSize?: Size;
  /** The most entries that it holds. Default: as many as fit. */
  maxEntries?: number;
}

/**
 * A store in this process's memory, which drops the least recently used first. It is the default.
 *
 * @example
 * createCache({ store: memoryStore({ maxSize: '256mb' }) });
 */
export function memoryStore(options: MemoryStoreOptions = {}): Store {
  warnOfSurplus('memoryStore()', arguments, 1);
  checkOptions('memoryStore()', options, { maxSize: aSize, maxEntries: aCount });
  const heap = new BoundedHeap(bytesOf(options.maxSize ?? '64mb'), options.maxEntries);

  function setOne(item: StoreItem): boolean {
    const stored = heap.set(item, Date.now());
    if (!stored) heap.delete(item.key);
    return stored;
  }

  function swapOne(item: StoreSwap): boolean {
    const now = Date.now();
    if (!holdsExpected(heap.get(item.key, now), item.expected)) return false;
    if (item.value !== undefined) return heap.set(item as StoreItem, now);
    heap.delete(item.key);
    return true;
  }

  return {
    name: 'memory',
    reach: 'process',
    heap,
    get(keys) {
      const now = Date.now();
      return keys.map((key) => heap.get(key, now));
    },
    set: (items) => items.map(setOne),
    swap: (items) => items.map(swapOne),
    delete: (keys) => keys.forEach((key) => heap.delete(key)),
    clear(prefix) {
      for (const key of heap.keys()) if (key.startsWith(prefix)) heap.delete(key);
    },
    usage: () => heap.usage(),
    revision: () => heap.revision,
  };
}

interface Held {
  readonly value: Buffer;
  readonly expiresAt: number;
}

// What V8, the LRU list and the expiry wheel spend on an item, beside its key and its value.
const ITEM_OVERHEAD = 260;
const SWEEP_EVERY = 10_000;

/** Items in memory, bounded in bytes. The least recently used go first, and expired ones by themselves. */
export class BoundedHeap {
  /** Counts the writes, and the deletions that removed something. Only a write evicts. */
  revision = 0;
  private readonly items: LRUCache<string, Held>;
  /** The entries alone, in order of use, when their number is bounded too. */
  private readonly entries: LRUCache<string, true> | undefined;
  private readonly kept = new Map<string, Buffer>();
  private readonly expiries = new ExpiryWheel();
  private sweeper: NodeJS.Timeout | undefined;

  constructor(maxSize: number, maxEntries: number | undefined) {
    this.items = new LRUCache({
      maxSize,
      dispose: (held, key, reason): void => {
        this.expiries.remove(key, held.expiresAt);
        if (reason === 'evict') this.entries?.delete(key);
      },
    });
    this.entries = maxEntries === undefined ? undefined : this.countEntries(maxEntries);
  }

  get(key: string, now: number): Buffer | undefined {
    const held = this.items.get(key);
    if (held === undefined) return this.kept.get(key);
    this.entries?.get(key);
    return held.expiresAt > now ? held.value : undefined;
  }

  set(
    { key, value, ttl, keep, size = value.length, bookkeeping }: StoreItem & HeapHints,
    now: number,
  ): boolean {
    const total = Math.ceil(size) + key.length + ITEM_OVERHEAD;
    if (total > this.items.maxSize) return false;
    this.delete(key);
    this.revision++;
    if (keep) {
      this.kept.set(key, value);
      return true;
    }
    this.sweep(now);
    const expiresAt = now + (ttl ?? Infinity);
    this.items.set(key, { value, expiresAt }, { size: total });
    if (!bookkeeping) this.entries?.set(key, true, { size: 1 });
    this.expiries.add(key, expiresAt);
    this.sweepLater();
    return true;
  }

  delete(key: string): void {
    if (!this.items.delete(key) && !this.kept.delete(key)) return;
    this.entries?.delete(key);
    this.revision++;
  }

  keys(): string[] {
    return [...this.items.keys(), ...this.kept.keys()];
  }

  usage(): StoreUsage {
    this.sweep(Date.now());
    const { size, calculatedSize, maxSize } = this.items;
    return { items: size + this.kept.size, bytes: calculatedSize, maxBytes: maxSize };
  }

  private countEntries(maxEntries: number): LRUCache<string, true> {
    const dispose = (_: true, key: string, reason: LRUCache.DisposeReason): void => {
      if (reason === 'evict') this.items.delete(key);
    };
    return new LRUCache({ maxSize: maxEntries, dispose });
  }

  private sweep(now: number): void {
    this.expiries.sweep(now, (key) => this.delete(key));
  }

  private sweepLater(): void {
    if (this.sweeper || this.expiries.isEmpty) return;
    this.sweeper = BoundedHeap.startSweeper(new WeakRef(this));
  }

  // Static and weak, so that the timer keeps neither the process nor an abandoned store alive.
  private static startSweeper(reference: WeakRef<BoundedHeap>): NodeJS.Timeout {
    return setTimeout(() => {
      const heap = reference.deref();
      if (!heap) return;
      heap.sweeper = undefined;
      heap.sweep(Date.now());
      heap.sweepLater();
    }, SWEEP_EVERY).unref();
  }
}

/** Keys grouped by the second in which they expire, so that finding the expired ones needs no scan. */
class ExpiryWheel {
  private readonly seconds = new Map<number, Set<string>>();
  private sweptTo = 0;

  get isEmpty(): boolean {
    return this.seconds.size === 0;
  }

  add(key: string, expiresAt: number): void {
    if (expiresAt === Infinity) return;
    const second = Math.ceil(expiresAt / 1000);
    // The clock may have been set back.
    this.sweptTo = Math.min(this.sweptTo, second - 1);
    const keys = this.seconds.get(second);
    if (keys) keys.add(key);
    else this.seconds.set(second, new Set([key]));
  }

  remove(key: string, expiresAt: number): void {
    const second = Math.ceil(expiresAt / 1000);
    const keys = this.seconds.get(second);
    if (keys?.delete(key) && keys.size === 0) this.seconds.delete(second);
  }

  /** Hands over the keys whose second has passed. `drop` is expected to `remove` them. */
  sweep(now: number, drop: (key: string) => void): void {
    const current = Math.floor(now / 1000);
    if (current <= this.sweptTo) return;
    const gap = current - this.sweptTo;
    const due =
      gap > this.seconds.size
        ? [...this.seconds.keys()].filter((second) => second <= current)
        : Array.from({ length: gap }, (_, back) => current - back);
    this.sweptTo = current;
    for (const second of due) this.seconds.get(second)?.forEach((key) => drop(key));
  }
}
