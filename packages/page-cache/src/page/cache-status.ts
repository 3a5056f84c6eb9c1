import type { ServerResponse } from 'node:http';
import { NEVER, type Reason, type StaleReason } from '@x/cache-core/internal';
import {
  AFTER_BROWSER_POLICIES,
  appHeader,
  browserPolicyOf,
  linesOf,
  onFinalHeaders,
  setOwnHeader,
} from '@x/cache-core/internal/web';
import { formatAge } from '../rfc/times.js';

// The headers by which a cache tells of its own part in a response: `Cache-Status` and `Age`.

/** The parameters of RFC 9211. Without `fwd`, it is a hit. */
export interface CacheStatus {
  readonly fwd?: 'bypass' | 'method' | 'miss' | 'request' | 'stale';
  readonly fwdStatus?: number | undefined;
  /** Seconds of freshness left. */
  readonly ttl?: number | undefined;
  readonly stored?: boolean;
  /** Why the cache was bypassed, or the response not stored. */
  readonly detail?: Reason | StaleReason | 'shadow' | 'verify' | undefined;
}

/** The `ttl` of a page: rounded away from zero, so that a fresh one is positive and a stale one negative. */
export function secondsUntil(freshUntil: number): number | undefined {
  if (freshUntil >= NEVER) return undefined;
  const seconds = (freshUntil - Date.now()) / 1000;
  return seconds > 0 ? Math.ceil(seconds) : Math.floor(seconds);
}

export function cacheStatusText({ fwd, fwdStatus, ttl, stored, detail }: CacheStatus): string {
  let text = fwd ? `x-cache; fwd=${fwd}` : 'x-cache; hit';
  if (fwdStatus !== undefined) text += `; fwd-status=${fwdStatus}`;
  if (ttl !== undefined) text += `; ttl=${ttl}`;
  if (stored) text += '; stored';
  return detail === undefined ? text : `${text}; detail=${detail}`;
}

/**
 * Appends our member to those of caches nearer the origin (RFC 9211 §2), replacing that of an outer page
 * cache.
 */
export function setCacheStatus(res: ServerResponse, status: CacheStatus): void {
  if (res.headersSent) return;
  const upstream = appHeader(res, 'cache-status');
  const own = cacheStatusText(status);
  setOwnHeader(res, 'Cache-Status', upstream === undefined ? own : [...linesOf(upstream), own].join(', '));
}

export const LIFETIME_HEADERS: ReadonlySet<string> = new Set([
  'cache-control',
  'cdn-cache-control',
  'surrogate-control',
]);

/** With no hook on the response, its headers are final already. */
export const mayGainHeaders = (res: ServerResponse): boolean =>
  Object.hasOwn(res, 'writeHead') || browserPolicyOf(res) !== undefined;

/** Without `Age`, each hit would start a `max-age` again (RFC 9111 §4.2.3), whoever has set that. */
export function declareAge(res: ServerResponse, storedAt: number): void {
  const residence = Date.now() - storedAt;
  if (residence < 1000) return;
  const givesLifetime = (name: string): boolean =>
    LIFETIME_HEADERS.has(name) && /max-?age/i.test(String(res.getHeader(name)));
  const declare = (): void => {
    if (!res.getHeaderNames().some(givesLifetime)) return;
    const upstream = Number(res.getHeader('age')) || 0;
    setOwnHeader(res, 'Age', formatAge(upstream * 1000 + residence));
  };
  if (mayGainHeaders(res)) onFinalHeaders(res, declare, AFTER_BROWSER_POLICIES);
  else declare();
}
