import { dependenciesOf, isRefusal, type Reason, type Refusal } from '@x/cache-core/internal';
import { appHeaders, parseCacheControl } from '@x/cache-core/internal/web';
import { type CacheStatus, secondsUntil } from '../page/cache-status.js';
import type { Head } from '../page/head.js';
import type { Page, SharedTerms, StoredHeader } from '../page/page.js';
import { dateHeader, shareableHeaders, storedHeaders, withUpdates } from '../record/headers.js';
import { listStored } from '../record/listing.js';
import type { Fetch } from '../record/miss.js';
import { concludeFetch } from '../record/outcome.js';
import { fieldsOf, forbiddenBy, lifetimeUnder, termsFor } from '../record/shared-cache.js';
import { applyVary, type Recorded } from '../record/store.js';
import type { Hit } from '../request/lookup.js';
import type { PageRequest } from '../request/page-request.js';
import { visitorOf } from '../request/reuse.js';
import type { Fields } from '../rfc/fields.js';
import { confirms, updated } from '../rfc/validation.js';
import type { RequestSnapshot } from './snapshot.js';

/** A stored page's metadata after a successful validation. */
interface Revision {
  readonly fields: Fields;
  /** The headers for this client, including those that must not be stored. */
  readonly headers: readonly StoredHeader[];
  /** The new terms, or why the page may no longer be stored. */
  readonly terms: SharedTerms | Reason;
}

/**
 * Serves a page that the handler's `head` has validated, and freshens the stored copy (RFC 9111 §4.3.4 and
 * §4.3.5).
 */
export async function freshen(
  request: PageRequest,
  fetch: Fetch,
  snapshot: RequestSnapshot,
  head: Head,
): Promise<void> {
  const { hit, requestHeaders } = snapshot;
  const { route } = hit.entry.meta;
  // The handler may have read nothing this time, but the body still depends on everything it was rendered
  // from.
  fetch.scope.dependencies.merge(dependenciesOf(request.settings.core, { ...hit, state: 'fresh' }));
  fetch.scope.close();
  request.countMiss(route);
  const revision = revise(request, snapshot, head);
  const page = await snapshot.sendInstead(hit, shownAs(hit, head, revision));
  const sent = { head, final: appHeaders(request.res), requestHeaders };
  concludeFetch(request, fetch, route, await save(request, fetch, sent, revision, page));
}

function revise(
  { settings, req, res }: PageRequest,
  { hit, requestTime }: RequestSnapshot,
  head: Head,
): Revision {
  const { meta } = hit.entry;
  const responseTime = Date.now();
  const stored = meta.terms?.fields ?? {};
  const visitor = visitorOf(settings, req);
  const updates = fieldsOf(res, head, head.headers, visitor);
  if (head.status === 304 && !confirms(stored, updates, responseTime))
    return { fields: stored, headers: meta.headers, terms: 'other-validator' };
  const fields = updated(stored, updates);
  const handlers = storedHeaders(head, settings, { decoded: false, hasHoles: false });
  return {
    fields,
    headers: withUpdates(meta.headers, [...handlers, dateHeader(head, responseTime)], stored),
    terms: termsFor(settings, meta.status, fields, visitor, { requestTime, responseTime }),
  };
}

/** The page as this one visitor gets it. */
function shownAs(hit: Hit, head: Head, { headers, terms }: Revision): Hit {
  const isKept = typeof terms !== 'string';
  const report: CacheStatus = {
    fwd: hit.state === 'fresh' ? 'request' : 'stale',
    fwdStatus: head.status,
    ...(isKept ? { ttl: secondsUntil(terms.bornAt + terms.lifetime) } : { detail: terms }),
  };
  // `terms` would add `Age`, which implies that the origin was not contacted (RFC 9111 §5.1).
  const meta = { ...hit.entry.meta, headers, terms: isKept && head.headers.has('age') ? terms : undefined };
  return { ...hit, report, entry: { ...hit.entry, meta } };
}

async function save(
  request: PageRequest,
  fetch: Fetch,
  sent: Pick<Recorded, 'head' | 'final' | 'requestHeaders'>,
  { fields, headers, terms }: Revision,
  { meta, bodies }: Page,
): Promise<Refusal | undefined> {
  const { settings } = request;
  if (typeof terms === 'string') return { reason: terms };
  const banned = forbiddenBy(sent.final);
  if (banned) return { reason: banned };
  const address = applyVary(settings, fetch, sent, false);
  const negotiates = meta.negotiates && !parseCacheControl(fields['cache-control']).has('no-transform');
  const page = {
    bodies,
    meta: { ...meta, negotiates, terms, headers: shareableHeaders(headers, fields, settings) },
  };
  const saved = await settings.core.variants.save(
    address,
    fetch.found,
    fetch.scope,
    lifetimeUnder(terms),
    page,
  );
  if (isRefusal(saved)) return saved;
  await listStored(request, fetch.address, saved);
  return undefined;
}
