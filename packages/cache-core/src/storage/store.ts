import { isObject, rule } from '../foundation/check.js';
import type { MaybePromise } from '../foundation/maybe.js';

/** One write. */
export interface StoreItem {
  /** At most 250 printable ASCII characters. Letter case matters. */
  readonly key: string;
  readonly value: Buffer;
  /** Whole milliseconds until the store may drop the item; `undefined` for no expiry. */
  readonly ttl: number | undefined;
  /** Global state. A store that chooses what to evict keeps it. */
  readonly keep?: boolean;
}

/** One write that happens only if the key still holds `expected`. */
export interface StoreSwap extends Omit<StoreItem, 'value'> {
  /** The bytes that a `get` returned, or `undefined` if the key must be absent or expired. */
  readonly expected: Buffer | undefined;
  /** The new bytes, or `undefined` to remove the key. */
  readonly value: Buffer | undefined;
}

/** How much a store holds, as far as it can tell cheaply. */
export interface StoreUsage {
  /** Live items, tag records and other bookkeeping included. */
  readonly items?: number;
  readonly bytes?: number;
  readonly maxBytes?: number;
}

/**
 * A place for bytes. Tags, dependencies, locks and time-outs are built above these few calls.
 *
 * A store may lose any item at any time, but must never bring back one that was replaced or deleted.
 * It reports a fault by throwing or rejecting. A batch has 1 to 500 distinct keys, and its results
 * come in the same order; only each item need be atomic.
 */
export interface Store {
  /** A word for messages and the dashboard, such as `'redis'`. */
  readonly name: string;
  /** Who sees what is stored. Default: `'shared'`, other processes too. */
  readonly reach?: 'none' | 'request' | 'process' | 'shared';
  /** The time-out in milliseconds that suits this store, if the cache sets none. Default: 250. */
  readonly timeout?: number;
  /** With `latest`, the result may not come from a copy that could lag. */
  get(keys: readonly string[], options?: { readonly latest?: boolean }): MaybePromise<(Buffer | undefined)[]>;
  /** Returns `false` for an item that is too large; the key's older value must then be gone. */
  set(items: readonly StoreItem[]): MaybePromise<boolean[]>;
  /** Returns `false` if the key held something else, or if the item is too large. */
  swap(items: readonly StoreSwap[]): MaybePromise<boolean[]>;
  delete(keys: readonly string[]): MaybePromise<void>;
  /**
   * Atomically adds one to a counter, kept as decimal digits with no expiry, and returns the sum.
   * An absent or damaged counter counts as `initial`. Without this call, `swap` does the work.
   */
  increment?(key: string, initial: number): MaybePromise<number>;
  /** Frees the keys that start with `prefix`. A flush is correct without it. */
  clear?(prefix: string): MaybePromise<void>;
  usage?(): MaybePromise<StoreUsage>;
  /** Ends the store's own timers and connections, never a client that the user passed in. */
  close?(): MaybePromise<void>;
  /**
   * Set by stores that take records as they are, unencoded. It identifies the store through wrappers.
   * @internal
   */
  readonly heap?: object;
  /**
   * For a store that answers from this process's memory: a number that changes whenever its content does,
   * or `undefined` while a read would have to go elsewhere.
   * @internal
   */
  revision?(): number | undefined;

  /**
   * Set by stores on which calls that are made together take one round trip.
   * @internal
   */
  readonly pipelined?: boolean;
  /**
   * Set by a store on Redis Cluster: the hash slot of a key. Its servers fail one by one, so such a store has
   * a circuit breaker for each, in place of the cache's.
   * @internal
   */
  readonly slotOf?: ((key: string) => number) | undefined;
  /**
   * Says that a call has timed out, after so many milliseconds. Writes still in a queue should be dropped, or
   * they could land long after, on top of newer ones.
   * @internal
   */
  abandonWrites?(timeout: number): void;
}

/**
 * The `code` of an error by which a store says that it has no room. It still reads and deletes.
 * @internal
 */
export const STORE_FULL = 'X_CACHE_STORE_FULL';

/**
 * The `code` of an error by which a store refuses to call a server whose faults it has already reported.
 * @internal
 */
export const SERVER_PAUSED = 'X_CACHE_SERVER_PAUSED';

/** Extra fields on the items of a store with a `heap`. Their `value` is a record, though typed as bytes. */
export interface HeapHints {
  readonly size?: number;
  /** Not an entry, so `maxEntries` doesn't count it. */
  readonly bookkeeping?: boolean;
}

/** Whether a swap may go ahead. Bytes are compared by content, and records on the heap by identity. */
export function holdsExpected(current: Buffer | undefined, expected: Buffer | undefined): boolean {
  return (
    current === expected ||
    (Buffer.isBuffer(current) && Buffer.isBuffer(expected) && current.equals(expected))
  );
}

export const aStore = rule(
  'a store, such as memoryStore() or redisStore(client)',
  (value) =>
    isObject(value) && ['get', 'set', 'swap', 'delete'].every((call) => typeof value[call] === 'function'),
);
