import { parseCacheControl } from '@x/cache-core/internal/web';
import { type Fields, namesIn } from './fields.js';
import type { Terms } from './terms.js';
import { parseSeconds } from './times.js';

/** A request's own directives (RFC 9111 §5.2.1). Times are in milliseconds, and invalid ones are left out. */
export interface RequestDirectives {
  readonly noCache?: boolean;
  readonly noStore?: boolean;
  readonly noTransform?: boolean;
  readonly onlyIfCached?: boolean;
  readonly maxAge?: number | undefined;
  readonly maxStale?: number | undefined;
  readonly minFresh?: number | undefined;
  readonly staleIfError?: number | undefined;
}

/** `refresh` means serve it stale and revalidate it in the background (RFC 5861 §3). */
export type Action = 'serve' | 'refresh' | 'validate';

export const NO_DIRECTIVES: RequestDirectives = {};

export function requestDirectivesOf(request: Fields): RequestDirectives {
  if (request['cache-control'] === undefined) {
    // What an HTTP/1.0 client sends in its place (RFC 9111 §5.4).
    const noCache = request.pragma !== undefined && namesIn(request.pragma).includes('no-cache');
    return noCache ? { noCache } : NO_DIRECTIVES;
  }
  const directives = parseCacheControl(request['cache-control']);
  const maxStale = directives.get('max-stale');
  return {
    noCache: directives.has('no-cache'),
    noStore: directives.has('no-store'),
    noTransform: directives.has('no-transform'),
    onlyIfCached: directives.get('only-if-cached') === true,
    maxAge: parseSeconds(directives.get('max-age')),
    maxStale: maxStale === true ? Infinity : parseSeconds(maxStale),
    minFresh: parseSeconds(directives.get('min-fresh')),
    staleIfError: parseSeconds(directives.get('stale-if-error')),
  };
}

/** What a request may do with a stored response that expires at `freshUntil` (RFC 9111 §4). */
export function actionFor(
  terms: Terms,
  freshUntil: number,
  requested: RequestDirectives,
  now: number,
): Action {
  const { noCache, maxAge, maxStale, minFresh } = requested;
  const staleFor = now - freshUntil;
  if (noCache || (maxAge !== undefined && now - terms.bornAt >= maxAge)) return 'validate';
  if (minFresh !== undefined && -staleFor < minFresh) return 'validate';
  if (staleFor < 0) return 'serve';
  // `max-stale` caps the staleness, and `max-age` without it rules out stale responses (RFC 9111 §5.2.1.1).
  if (maxStale === undefined ? maxAge !== undefined : staleFor > maxStale) return 'validate';
  if (staleFor < terms.staleWhileRevalidate) return 'refresh';
  return maxStale !== undefined && terms.mayBeStale ? 'serve' : 'validate';
}

/** Whether a stored response may stand in for an error (RFC 5861 §4). */
export function coversError(
  terms: Terms,
  freshUntil: number,
  requested: RequestDirectives,
  now: number,
): boolean {
  const window = Math.max(terms.staleIfError, (terms.mayBeStale && requested.staleIfError) || 0);
  return !requested.noCache && window > 0 && now < freshUntil + window;
}

/** The statuses that count as an error for `stale-if-error` (RFC 5861 §4). */
export const isFailure = (status: number): boolean => status === 500 || (status >= 502 && status <= 504);
