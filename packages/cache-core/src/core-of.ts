import type { Cache } from './cache.js';
import type { Core } from './core.js';
import { isObject, rule } from './options/check.js';

export const CORE: unique symbol = Symbol.for('x-cache.core');

export const aCache = rule('a cache from createCache()', (value) => isObject(value) && CORE in value);

export function coreOf(cache: Cache): Core {
  return (cache as unknown as { [CORE]: Core })[CORE];
}
