import { basisOf, isRefusal, parseCacheControl, type Refusal } from '@x/cache-core/internal';
import { type CacheStatus, ttlUntil } from '../cache-status.js';
import { appHeaders, type Head } from '../miss/head.js';
import { applyVary, conclude, type Recorded } from '../miss/store.js';
import { storedHeaders } from '../page/headers.js';
import type { Page, SharedTerms, StoredHeader } from '../page/page.js';
import type { Fetch, Hit } from '../request/lookup.js';
import type { Fields } from '../rfc/fields.js';
import { confirms, updated } from '../rfc/validation.js';
import type { Checkpoint } from '../stale/checkpoint.js';
import type { Visit } from '../visit.js';
import { bannedBy, fieldsOf, lifetimeUnder, termsFor, visitorOf } from './judge.js';
import { dateHeader, forEveryone, withNews } from './stored.js';

/** What a confirmation makes of a page. */
interface Revision {
  readonly fields: Fields;
  /** For the visitor who asked, so with all that the handler set for them. */
  readonly headers: readonly StoredHeader[];
  /** Or why it may no longer be stored. */
  readonly terms: SharedTerms | string;
}

function revise({ settings, req, res }: Visit, { hit, requestTime }: Checkpoint, head: Head): Revision {
  const { meta } = hit.entry;
  const responseTime = Date.now();
  const stored = meta.terms?.fields ?? {};
  const visitor = visitorOf(settings, req);
  const news = fieldsOf(res, head, head.headers, visitor);
  if (head.status === 304 && !confirms(stored, news, responseTime))
    return { fields: stored, headers: meta.headers, terms: 'other-validator' };
  const fields = updated(stored, news);
  const handlers = storedHeaders(head, settings, { decoded: false, hasHoles: false });
  return {
    fields,
    headers: withNews(meta.headers, [...handlers, dateHeader(head, responseTime)], stored),
    terms: termsFor(settings, meta.status, fields, visitor, { requestTime, responseTime }),
  };
}

async function save(
  { settings }: Visit,
  fetch: Fetch,
  sent: Pick<Recorded, 'head' | 'final' | 'requestHeaders'>,
  { fields, headers, terms }: Revision,
  { meta, bodies }: Page,
): Promise<Refusal | undefined> {
  if (typeof terms === 'string') return { reason: terms };
  const banned = bannedBy(sent.final);
  if (banned) return { reason: banned };
  const address = applyVary(settings, fetch, sent, false);
  const negotiates = meta.negotiates && !parseCacheControl(fields['cache-control']).has('no-transform');
  const page = {
    bodies,
    meta: { ...meta, negotiates, terms, headers: forEveryone(headers, fields, settings) },
  };
  const saved = await settings.core.variants.save(
    address,
    fetch.found,
    fetch.scope,
    lifetimeUnder(terms),
    page,
  );
  return isRefusal(saved) ? saved : undefined;
}

/** The page as this one visitor gets it. */
function shownAs(hit: Hit, head: Head, { headers, terms }: Revision): Hit {
  const isKept = typeof terms !== 'string';
  const report: CacheStatus = {
    fwd: hit.state === 'fresh' ? 'request' : 'stale',
    fwdStatus: head.status,
    ...(isKept ? { ttl: ttlUntil(terms.bornAt + terms.lifetime) } : { detail: terms }),
  };
  // Terms bring an `Age`, which says that the origin was not asked (RFC 9111, 5.1).
  const meta = { ...hit.entry.meta, headers, terms: isKept && head.headers.has('age') ? terms : undefined };
  return { ...hit, report, entry: { ...hit.entry, meta } };
}

/** Answers with a page that the handler's `head` has confirmed, and gives it a new life (RFC 9111, 4.3.4 and 4.3.5). */
export async function freshen(visit: Visit, fetch: Fetch, checkpoint: Checkpoint, head: Head): Promise<void> {
  const { hit, requestHeaders } = checkpoint;
  const { route } = hit.entry.meta;
  // The handler may have read nothing this time, but the body rests on all that it was made from.
  fetch.scope.basis.merge(basisOf(visit.settings.core, { ...hit, state: 'fresh' }));
  fetch.scope.close();
  visit.countMiss(route);
  const revision = revise(visit, checkpoint, head);
  const page = await checkpoint.sendInstead(hit, shownAs(hit, head, revision));
  const sent = { head, final: appHeaders(visit.res), requestHeaders };
  conclude(visit, fetch, route, await save(visit, fetch, sent, revision, page));
}
