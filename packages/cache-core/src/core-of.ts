import type { Cache } from './cache.js';
import type { Core } from './core.js';
import { isObject, rule } from './options/check.js';

export const CORE: unique symbol = Symbol.for('x-cache.core');

export const aCache = rule('a cache from createCache()', (value) => isObject(value) && CORE in value);

export function coreOf(cache: Cache): Core {
  return (cache as unknown as { [CORE]: Core })[CORE];
}

const USED_CORE = Symbol.for('x-cache.used-core');

/** Notes which cache a wrapped knex or a set of parameters uses, for the command line to ask. */
export function noteCoreUsedBy(user: object, core: Core): void {
  Object.defineProperty(user, USED_CORE, { value: core });
}

export function coreUsedBy(user: object): Core | undefined {
  return (user as { [USED_CORE]?: Core })[USED_CORE];
}
