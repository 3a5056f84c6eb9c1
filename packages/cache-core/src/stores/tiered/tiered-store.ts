import { checkOptions, isObject, required, rule } from '../../foundation/check.js';
import type { MaybePromise } from '../../foundation/maybe.js';
import { warnOfSurplus } from '../../foundation/surplus.js';
import type { Store } from '../../storage/store.js';
import { memoryStore } from '../memory.js';
import { LocalCopies } from './local-copies.js';
import type { OriginStore } from './origin.js';

export interface TieredStoreOptions {
  /** Where this process keeps its copies: a `memoryStore()` that nothing else uses. Default: a new one. */
  local?: Store;
  /** A `redisStore()`. */
  shared: Store;
}

const inUse = new WeakSet<object>();

const RULES = {
  local: rule(
    'a memoryStore() of its own',
    (value) => isObject(value) && value.reach === 'process' && isObject(value.heap) && !inUse.has(value.heap),
  ),
  shared: required(rule('a redisStore()', (value) => isObject(value) && isObject(value.origin))),
};

const keysOf = (items: readonly { key: string }[]): string[] => items.map(({ key }) => key);

/**
 * Memory in front of Redis: a warm hit makes no network call. This process sees its own writes at
 * once, and Redis reports those of others within milliseconds.
 *
 * @example
 * createCache({ store: tieredStore({ local: memoryStore({ maxSize: '128mb' }), shared: redisStore(redis) }) });
 */
export function tieredStore(options: TieredStoreOptions): Store {
  warnOfSurplus('tieredStore()', arguments, 1);
  checkOptions('tieredStore()', options, RULES);
  const local = options.local ?? memoryStore();
  const shared = options.shared as OriginStore;
  const copies = new LocalCopies(local, shared.origin);
  inUse.add(local.heap as object);

  // Drops the copies before the write, which may never be answered, and again after it, since a read
  // in between may have copied the old value.
  async function changing<T>(forget: () => void, write: () => MaybePromise<T>): Promise<T> {
    forget();
    try {
      return await write();
    } finally {
      forget();
    }
  }
  const writing = <T>(keys: readonly string[], write: () => MaybePromise<T>): Promise<T> =>
    changing(() => copies.changed(keys), write);

  return {
    name: 'tiered',
    pipelined: true,
    slotOf: shared.slotOf,
    get: (keys, how) => (how?.latest ? undefined : copies.get(keys)) ?? shared.get(keys, how),
    set: (items) => writing(keysOf(items), () => shared.set(items)),
    swap: (items) => writing(keysOf(items), () => shared.swap(items)),
    delete: (keys) => writing(keys, () => shared.delete(keys)),
    increment: (key, initial) => writing([key], () => shared.increment(key, initial)),
    clear: (prefix) =>
      changing(
        () => copies.changedAll(),
        () => shared.clear(prefix),
      ),
    usage: () => shared.usage(),
    revision: () => copies.revision,
    abandonWrites: (timeout) => shared.abandonWrites?.(timeout),
    close() {
      copies.close();
      return shared.close?.();
    },
  };
}
