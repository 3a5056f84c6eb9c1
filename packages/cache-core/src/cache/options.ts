import type { IncomingMessage } from 'node:http';
import { type Dependencies, someDependencies } from '../dependencies/dependency.js';
import { aName, either, functionsByName, isObject, oneOf, rule, type Rules } from '../foundation/check.js';
import { aDuration, aTimeout, type Duration } from '../foundation/duration.js';
import { aCdn, type Cdn } from '../invalidation/cdn.js';
import { aStore, type Store } from '../storage/store.js';
import type { Serializer } from '../values/codec.js';
import { type ValueType, valueTypesByName } from '../values/types.js';
import type { FactorsByName } from '../web/factors.js';

export interface CacheOptions<Req = IncomingMessage> {
  /** Where entries are kept. Default: `memoryStore()`. */
  store?: Store;
  /** Keeps this cache apart from others on the same store. Default: `''`. */
  keyPrefix?: string;
  /**
   * Names the app's release. Each version has its own pages, fragments and ETags; all share values and
   * invalidations. Default: none.
   */
  version?: string | number | undefined;
  /**
   * The oldest release of x-cache that shares the store. With `'0.2'`, hits spread evenly over a Redis Cluster,
   * but no longer follow a flush by a 0.1 process. Default: `'0.1'`.
   */
  oldestRelease?: '0.1' | '0.2' | undefined;
  /** The lifetime of values that are given none. Default: no expiry. */
  defaultDuration?: Duration;
  /** How values become bytes, or `false` to keep them by reference in memory. Default: `node:v8`. */
  serializer?: Serializer | false;
  /** Classes whose instances are stored as themselves, under names that every process uses. Default: `URL` alone. */
  types?: Record<string, ValueType>;
  /** How long a call to the store may take, in milliseconds or as text. Default: 250, or the store's own. */
  timeout?: number | string;
  /** How long a miss waits for another's computation, in milliseconds or as text. Default: 5000. */
  lockTimeout?: number | string;
  /** The request factors that `varyBy` can name. */
  factors?: FactorsByName<Req>;
  /** Dependencies that entries may name before this process has used them itself. */
  dependencies?: Dependencies;
  /** The CDN or Varnish that every invalidation also purges, from `@x/page-cache/cdn`. Default: none. */
  cdn?: Cdn | undefined;
}

const aSerializer = rule(
  'an object with the functions serialize and deserialize',
  (value) =>
    isObject(value) && typeof value.serialize === 'function' && typeof value.deserialize === 'function',
);

export const CACHE_RULES = {
  store: aStore,
  keyPrefix: rule('a string', (value) => typeof value === 'string'),
  defaultDuration: aDuration,
  serializer: either(aSerializer, oneOf(false)),
  types: valueTypesByName,
  version: either(aName, rule('a number', Number.isFinite)),
  oldestRelease: oneOf('0.1', '0.2'),
  timeout: aTimeout,
  lockTimeout: aTimeout,
  factors: functionsByName,
  dependencies: someDependencies,
  cdn: aCdn,
} satisfies Rules;
