import type { Cache } from '@x/cache-core';
import { aCache, isObject, rule, type Rules } from '@x/cache-core/internal';

/** The caches to report on. Give one of the two. */
export interface CacheSelection {
  /** One cache, which is shown under the name `default`. */
  cache?: Cache;
  /** Several caches, by name. */
  caches?: Readonly<Record<string, Cache>>;
}

export const cachesByName = rule(
  'an object of caches by name, such as { main: cache }',
  (value) => isObject(value) && Object.keys(value).length > 0 && Object.values(value).every(aCache.accepts),
);

export const SELECTION_RULES = { cache: aCache, caches: cachesByName } satisfies Rules;

export function selectedCaches(owner: string, { cache, caches }: CacheSelection): [string, Cache][] {
  if (cache && !caches) return [['default', cache]];
  if (caches && !cache) return Object.entries(caches);
  throw new TypeError(`${owner}: give either the "cache" option, or "caches" with several by name`);
}
