import type { IncomingMessage } from 'node:http';
import type { Cache, Dependency } from '@x/cache-core';
import { aBoolean, aCache, aFunction, oneOf, rule, type Rules } from '@x/cache-core/internal';
import {
  FILTER_RULES,
  type FilterOptions,
  type PerRequest,
  REQUEST_ENTRY_RULES,
  VARY_RULES,
} from '@x/cache-core/internal/web';
import type { ModificationTime } from './modification-time.js';
import { aCacheControl, type CacheControlDirectives, type SessionCacheLimiter } from './policy.js';

type Awaitable<T> = T | PromiseLike<T>;

export interface HttpCacheOptions<Req = IncomingMessage, Params = undefined> extends FilterOptions {
  /** When the resource last changed. `null` or `undefined` gives no `Last-Modified`. Default: none. */
  lastModified?: (req: Req, params: Params) => Awaitable<ModificationTime | null | undefined>;
  /** Plain data that changes when the response does. `null` or `undefined` gives no `ETag`. Default: none. */
  etagSeed?: (req: Req, params: Params) => unknown;
  /** Whether the `ETag` is weak: equal in meaning, but perhaps not byte for byte. Default: `false`. */
  weakEtag?: boolean;
  /** The second argument of `lastModified` and `etagSeed`. Default: `undefined`. */
  params?: Params;
  /** The cache in which `tags` are invalidated, and whose `version` the `ETag` covers. Default: none. */
  cache?: Cache;
  /** Invalidating any of these changes the `ETag`. Needs `cache`. Default: none. */
  tags?: PerRequest<string | readonly string[], Req>;
  /** A change in any of these changes the `ETag`. Default: none. */
  dependency?: PerRequest<Dependency | readonly Dependency[], Req>;
  /**
   * `Cache-Control`, as text or directives, or `null` for none.
   * Default: `'public, max-age=3600'`, or `'no-cache'` with `tags` or a `dependency`.
   */
  cacheControlHeader?: string | CacheControlDirectives | null;
  /** The policy for a request with credentials, or a response that sets a cookie. Default: `'private'`. */
  sessionCacheLimiter?: SessionCacheLimiter;
  /** Whether a write with a failed `If-Match` or `If-Unmodified-Since` gets a 412. Default: `false`. */
  preconditions?: boolean;
  /** Whether it acts on this request. Default: `true`. */
  enabled?: PerRequest<boolean, Req>;
}

export const OWNER = 'httpCache()';

export const HTTP_CACHE_RULES = {
  lastModified: aFunction,
  etagSeed: aFunction,
  weakEtag: aBoolean,
  params: rule('anything', () => true),
  cache: aCache,
  tags: REQUEST_ENTRY_RULES.tags,
  dependency: REQUEST_ENTRY_RULES.dependency,
  cacheControlHeader: aCacheControl,
  sessionCacheLimiter: oneOf('private', 'private_no_expire', 'nocache', 'public'),
  preconditions: aBoolean,
  enabled: VARY_RULES.enabled,
  ...FILTER_RULES,
} satisfies Rules;
