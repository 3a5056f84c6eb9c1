import type { IncomingMessage } from 'node:http';
import { checkOptions, type Core, coreOf, partsOf } from '@x/cache-core/internal';
import { type BrowserPolicy, pathFilter } from '@x/cache-core/internal/web';
import { HTTP_CACHE_RULES, type HttpCacheOptions, OWNER } from './options.js';
import { browserPolicyFrom } from './policy.js';
import { coreWithoutStore, requireCacheFor } from './versions.js';

/** The options, checked and resolved once. */
export interface Settings<Req, Params> {
  readonly options: HttpCacheOptions<Req, Params>;
  readonly core: Core;
  readonly policy: BrowserPolicy;
  readonly covers: (req: IncomingMessage) => boolean;
}

export function settingsOf<Req, Params>(given: HttpCacheOptions<Req, Params>): Settings<Req, Params> {
  checkOptions(OWNER, given, HTTP_CACHE_RULES);
  const options = { ...given };
  const { cache, tags, dependency, cacheControlHeader, sessionCacheLimiter = 'private' } = options;
  if (!cache) requireCacheFor(tags, partsOf(typeof dependency === 'function' ? undefined : dependency));
  // A browser that may keep its copy for an hour would not follow an invalidation.
  const byDefault = tags === undefined && dependency === undefined ? 'public, max-age=3600' : 'no-cache';
  return {
    options,
    core: cache ? coreOf(cache) : coreWithoutStore(),
    policy: browserPolicyFrom(cacheControlHeader, byDefault, sessionCacheLimiter),
    covers: pathFilter(options),
  };
}
