import type { Directives } from '@x/cache-core/internal/web';
import { responseDirectivesOf, fieldsNamedBy } from './directives.js';
import type { Fields } from './fields.js';
import {
  allowsHeuristics,
  explicitLifetime,
  heuristicLifetime,
  initialAge,
  type Timing,
} from './freshness.js';
import { parseSeconds } from './times.js';

/** How long past its expiry a response may be served, in milliseconds. */
export interface StaleWindows {
  readonly staleWhileRevalidate: number;
  readonly staleIfError: number;
}

/**
 * A response's freshness lifetime and stale rules (RFC 9111 §4.2). They are stored with it, so a hit parses
 * nothing.
 */
export interface Terms extends StaleWindows {
  /** When its age was zero, by our clock. */
  readonly bornAt: number;
  readonly lifetime: number;
  /** Whether a client's `max-stale` or `stale-if-error` may be granted. */
  readonly mayBeStale: boolean;
  /** Whether it may be reused for requests with `Authorization` (RFC 9111 §3.5). */
  readonly isPublic: boolean;
}

export function isPublic(directives: Directives): boolean {
  return (
    directives.get('public') === true ||
    directives.get('must-revalidate') === true ||
    parseSeconds(directives.get('s-maxage')) !== undefined
  );
}

/** The response's own stale windows (RFC 5861) come before the `configured` ones. */
export function termsOf(status: number, response: Fields, timing: Timing, configured: StaleWindows): Terms {
  const parsed = responseDirectivesOf(response);
  const { directives } = parsed;
  const lifetime =
    explicitLifetime(parsed, response, timing.responseTime) ??
    (allowsHeuristics(status, parsed) ? heuristicLifetime(response, timing.responseTime) : undefined);
  const noCache = fieldsNamedBy(directives, 'no-cache') === 'all';
  const mustValidate = noCache || directives.has('must-revalidate') || directives.has('proxy-revalidate');
  // `s-maxage` forbids stale use too (RFC 9111 §5.2.2.10), but an extension beside it overrides that (§5.2.3).
  const mayBeStale = !mustValidate && !directives.has('s-maxage');
  const window = (name: string, otherwise: number): number =>
    mustValidate ? 0 : (parseSeconds(directives.get(name)) ?? (mayBeStale ? otherwise : 0));
  return {
    bornAt: timing.responseTime - initialAge(response, timing),
    lifetime: noCache ? 0 : (lifetime ?? 0),
    staleWhileRevalidate: window('stale-while-revalidate', configured.staleWhileRevalidate),
    staleIfError: window('stale-if-error', configured.staleIfError),
    mayBeStale,
    isPublic: isPublic(directives),
  };
}
