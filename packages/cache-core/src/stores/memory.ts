import { aCount, checkOptions } from '../options/check.js';
import { aSize, bytesOf, type Size } from '../options/size.js';
import { BoundedHeap } from './bounded-heap.js';
import { holdsExpected, type Store, type StoreItem, type StoreSwap } from './store.js';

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
  };
}
