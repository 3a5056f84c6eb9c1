import type { IncomingMessage } from 'node:http';
import type { Found, Reuse } from '@x/cache-core/internal';
import { credentialsOf, isIdentified } from '@x/cache-core/internal/web';
import { type CacheStatus, secondsUntil } from '../page/cache-status.js';
import type { PageMeta } from '../page/page.js';
import { actionFor, coversError } from '../rfc/reuse.js';
import type { Visitor } from '../rfc/storability.js';
import type { Terms } from '../rfc/terms.js';
import type { Hit } from './lookup.js';
import type { PageRequest } from './page-request.js';
import type { Settings } from './settings.js';

/** The entry that was found, fresh or stale, if this request may be served it. */
export function candidateIn({ settings, req }: PageRequest, found: Found<PageMeta>): Hit | undefined {
  if (!found.entry) return undefined;
  // A request with credentials may be due different content, so it gets only explicitly shareable pages
  // (RFC 9111 §3.5).
  const isForAnonymous = found.entry.meta.terms?.isPublic === false && !settings.allowsCredentials;
  return isForAnonymous && visitorOf(settings, req) === 'identified' ? undefined : (found as Hit);
}

/** Whether the request may be answered with the page without waiting for the handler, and on what grounds. */
export function reuseFor(
  request: PageRequest,
  found: Found<PageMeta>,
): Exclude<Reuse, 'stale-if-error'> | undefined {
  const hit = candidateIn(request, found);
  if (!hit) return undefined;
  const now = Date.now();
  const { freshUntil } = hit.entry;
  const action = actionFor(termsOf(request, hit), freshUntil, request.requested, now);
  if (now < freshUntil) return action === 'serve' ? 'fresh' : undefined;
  if (request.revalidation || action === 'validate') return undefined;
  return action === 'serve' ? 'max-stale' : 'stale-while-revalidate';
}

export function mayServeOnError(request: PageRequest, hit: Hit): boolean {
  return coversError(termsOf(request, hit), hit.entry.freshUntil, request.requested, Date.now());
}

/** The hit, with a `Cache-Status` that says why it is served although it has expired. */
export function asStale(hit: Hit, status: CacheStatus): Hit {
  return { ...hit, report: { ...status, ttl: secondsUntil(hit.entry.freshUntil) } };
}

/** Whether the request could make no use of another's response, so that it shouldn't wait for one. */
export function cannotShare({ req, requested }: PageRequest, { state, entry }: Found<PageMeta>): boolean {
  const terms = entry?.meta.terms;
  const isNeverFresh = terms?.lifetime === 0 && terms.staleWhileRevalidate === 0;
  return (
    req.method === 'HEAD' || state === 'fresh' || isNeverFresh || requested.noCache || requested.maxAge === 0
  );
}

/**
 * Classifies the request's credentials. `shared` and `varyBySession` declare that they don't matter, but the
 * rule for `Authorization` (RFC 9111 §3.5) still applies.
 */
export function visitorOf({ allowsCredentials, credentials }: Settings, req: IncomingMessage): Visitor {
  if (allowsCredentials) return req.headers.authorization === undefined ? 'anonymous' : 'identified';
  const credential = credentialsOf(req, credentials);
  if (credential === undefined) return 'anonymous';
  return credential === 'cookie' && !isIdentified(req) ? 'cookie' : 'identified';
}

const termsOf = ({ settings }: PageRequest, { entry }: Hit): Terms => entry.meta.terms ?? settings.fixedTerms;
