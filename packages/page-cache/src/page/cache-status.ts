import type { ServerResponse } from 'node:http';
import { NEVER, type Reason, type StaleReason } from '@x/cache-core/internal';
import { appHeader, linesOf, setOwnHeader } from '@x/cache-core/internal/web';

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
