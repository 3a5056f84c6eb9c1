import type { Found } from '@x/cache-core/internal';
import { visitorOf } from '../by-headers/judge.js';
import { type CacheStatus, ttlUntil } from '../cache-status.js';
import type { PageMeta } from '../page/page.js';
import type { PageAddress } from '../request/address.js';
import type { Hit } from '../request/lookup.js';
import { coversError, reuseOf } from '../rfc/reuse.js';
import type { Terms } from '../rfc/terms.js';
import type { Visit } from '../visit.js';
import { refreshBehind } from './refresh.js';

const termsOf = ({ settings }: Visit, { entry }: Hit): Terms => entry.meta.terms ?? settings.fixedTerms;

/** What was found, fresh or not, if it is a page that this visitor may have. */
export function candidateIn({ settings, req }: Visit, found: Found<PageMeta>): Hit | undefined {
  if (!found.entry) return undefined;
  // One who says who they are may be due something else than a page that was made for strangers.
  const isForStrangers = found.entry.meta.terms?.isPublic === false && !settings.admitsVisitors;
  return isForStrangers && visitorOf(settings, req) === 'identified' ? undefined : (found as Hit);
}

export function mayStandIn(visit: Visit, hit: Hit): boolean {
  return coversError(termsOf(visit, hit), hit.entry.freshUntil, visit.wishes, Date.now());
}

/** The hit, with a `Cache-Status` that says why it is served although it has expired. */
export function asStale(hit: Hit, status: CacheStatus): Hit {
  return { ...hit, report: { ...status, ttl: ttlUntil(hit.entry.freshUntil) } };
}

/** The hit, if the request can be answered without waiting for the handler. It starts a refresh where one is due. */
export function hitIn(visit: Visit, address: PageAddress, found: Found<PageMeta>): Hit | undefined {
  const { byHeaders, core } = visit.settings;
  if (found.state === 'fresh' && !byHeaders) return found as Hit;
  const hit = candidateIn(visit, found);
  if (!hit) return undefined;
  const now = Date.now();
  const { freshUntil } = hit.entry;
  const reuse = reuseOf(termsOf(visit, hit), freshUntil, visit.wishes, now);
  if (now < freshUntil) return reuse === 'serve' ? hit : undefined;
  if (visit.errand) return undefined;
  if (reuse === 'serve') return asStale(hit, { detail: 'max-stale' });
  if (reuse === 'refresh' && refreshBehind(visit, address.key, hit.key))
    return asStale(hit, { detail: 'stale-while-revalidate' });
  const isFailing = core.refresher.failedLately(hit.key) && mayStandIn(visit, hit);
  return isFailing ? asStale(hit, { detail: 'stale-if-error' }) : undefined;
}

/** Whether the request could make no use of another's response, so that it shouldn't wait for one. */
export function goesAlone({ req, wishes }: Visit, { state, entry }: Found<PageMeta>): boolean {
  const terms = entry?.meta.terms;
  const isNeverFresh = terms?.lifetime === 0 && terms.staleWhileRevalidate === 0;
  return req.method === 'HEAD' || state === 'fresh' || isNeverFresh || wishes.noCache || wishes.maxAge === 0;
}
