import type { Inspection } from '../engine/inspect.js';
import type { CacheEvents, CacheStats, Key } from '../foundation/events.js';
import type { Tags } from '../foundation/tags.js';
import type { EntryArguments } from '../scope/policy.js';

/** What a loader is given. */
export interface LoaderContext {
  readonly cache: Cache;
  /** Aborts after `hardTimeout`, when the cache is closed, or when a refresh in the background has taken too long. */
  readonly signal: AbortSignal;
}

/** A cache of values, and the home of the tags, store and events that every level shares. */
export interface Cache {
  /** The value, or `undefined` on a miss. `false`, `0`, `''` and `null` are values. */
  get<T = unknown>(key: Key): Promise<T | undefined>;
  /** Returns whether the value was stored. Either way the old one, and all built from it, is gone. */
  set(key: Key, value: unknown, ...options: EntryArguments): Promise<boolean>;
  /** Like `set`, but returns `false` and changes nothing if a valid entry exists. It is atomic. */
  add(key: Key, value: unknown, ...options: EntryArguments): Promise<boolean>;
  /**
   * The value, loaded if need be. Concurrent misses share one load. `undefined` is not stored, nor is a
   * result that would not come back whole.
   */
  getOrSet<T>(
    key: Key,
    loader: (context: LoaderContext) => T | PromiseLike<T>,
    ...options: EntryArguments
  ): Promise<T>;
  /** The values, in the order of the keys. */
  multiGet<T = unknown>(keys: Iterable<Key>): Promise<(T | undefined)[]>;
  /** Sets them all, and returns the keys that were not stored. */
  multiSet<K extends Key>(pairs: Iterable<readonly [K, unknown]>, ...options: EntryArguments): Promise<K[]>;
  /** Adds them all, and returns the keys that were not stored. */
  multiAdd<K extends Key>(pairs: Iterable<readonly [K, unknown]>, ...options: EntryArguments): Promise<K[]>;
  /** Whether `get` would give a value. */
  exists(key: Key): Promise<boolean>;
  /**
   * What is stored for the key, valid or not, without the value. It changes nothing and counts as no lookup.
   * Rejects if the store fails.
   */
  inspect(key: Key): Promise<Inspection | undefined>;
  /** Deletes the value, and invalidates all that was built from it. Rejects if the store fails. */
  delete(key: Key): Promise<void>;
  /** Invalidates every entry, at every level, that depends on one of the tags. Rejects if the store fails. */
  invalidate(...tags: Tags[]): Promise<void>;
  /** Invalidates every entry under this `keyPrefix`. Global state stays. Rejects if the store fails. */
  flush(): Promise<void>;
  /** The global state of that name, or `undefined`. */
  getState<T = unknown>(name: string): Promise<T | undefined>;
  /** Sets global state. A change invalidates what depends on it. Rejects if the store fails. */
  setState(name: string, value: unknown): Promise<void>;
  /** The key under which the store keeps that value. */
  buildKey(key: Key): string;
  stats(): CacheStats;
  on<Name extends keyof CacheEvents>(event: Name, listener: (event: CacheEvents[Name]) => unknown): this;
  off<Name extends keyof CacheEvents>(event: Name, listener: (event: CacheEvents[Name]) => unknown): this;
  /** Ends the cache's own timers and connections. Clients that were passed in stay open. */
  close(): Promise<void>;
}
