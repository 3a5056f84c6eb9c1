import type { Cache } from './cache.js';
import { processWide } from './process-wide.js';

const caches = processWide('caches-in-use', () => new WeakMap<object, Cache>());

/** Lets the command line tell whether a change made through `user`, a knex say, reaches other processes. */
export function noteCacheOf(user: object, cache: Cache): void {
  caches.set(user, cache);
}

export function cacheOf(user: object): Cache | undefined {
  return caches.get(user);
}
