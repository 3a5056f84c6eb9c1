import { warnOfSurplus } from '../foundation/surplus.js';
import type { Store } from '../storage/store.js';

/**
 * A store that keeps nothing: caching switched off, with no other change to the app.
 *
 * @example
 * createCache({ store: process.env.NO_CACHE ? nullStore() : memoryStore() });
 */
export function nullStore(): Store {
  warnOfSurplus('nullStore()', arguments, 0);
  return {
    name: 'null',
    reach: 'none',
    heap: {},
    get: (keys) => keys.map(() => undefined),
    set: (items) => items.map(() => false),
    swap: (items) => items.map(() => false),
    delete: () => undefined,
    usage: () => ({ items: 0, bytes: 0 }),
  };
}
