import { basisOf, isRefusal, parseCacheControl, type Refusal } from '@x/cache-core/internal';
import { ttlUntil } from '../cache-status.js';
import { sendPage } from '../hit/replay.js';
import { representationFor } from '../hit/representation.js';
import { appHeaders, type Head } from '../miss/head.js';
import { applyVary, conclude } from '../miss/store.js';
import { storedHeaders } from '../page/headers.js';
import type { Page, SharedTerms, StoredHeader } from '../page/page.js';
import type { Fetch, Hit } from '../request/lookup.js';
import type { Fields } from '../rfc/fields.js';
import { confirms, updated } from '../rfc/validation.js';
import type { Visit } from '../visit.js';
import { bannedBy, fieldsOf, lifetimeUnder, termsFor, visitorOf } from './judge.js';
import { dateHeader, forEveryone, withNews } from './stored.js';

/** A response without a body, by which the handler says that a stored page is still good. */
export interface Confirmation {
  readonly head: Head;
  readonly requestHeaders: Visit['req']['headers'];
  readonly requestTime: number;
}

/** What a confirmation makes of a page. */
interface Revision {
  readonly fields: Fields;
  /** For the visitor who asked, so with all that the handler set for them. */
  readonly headers: readonly StoredHeader[];
  /** Or why it may no longer be stored. */
  readonly terms: SharedTerms | string;
}

function revise(
  { settings, req, res }: Visit,
  { meta }: Hit['entry'],
  { head, requestTime }: Confirmation,
): Revision {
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
  { settings, res }: Visit,
  fetch: Fetch,
  confirmation: Confirmation,
  { fields, headers, terms }: Revision,
  { meta, bodies }: Page,
): Promise<Refusal | undefined> {
  if (typeof terms === 'string') return { reason: terms };
  const final = appHeaders(res);
  const banned = bannedBy(final);
  if (banned) return { reason: banned };
  const address = applyVary(settings, fetch, { ...confirmation, final }, false);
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

/** Answers with a page that the handler has confirmed, and gives that a new life (RFC 9111, 4.3.4 and 4.3.5). */
export async function freshen(
  visit: Visit,
  fetch: Fetch,
  hit: Hit,
  confirmation: Confirmation,
): Promise<void> {
  const { core } = visit.settings;
  const { entry } = hit;
  const { route } = entry.meta;
  // The handler may have read nothing this time, but the body rests on all that it was made from.
  fetch.scope.basis.merge(basisOf(core, { ...hit, state: 'fresh' }));
  fetch.scope.close();
  visit.countMiss(route);

  const revision = revise(visit, entry, confirmation);
  const { terms, headers } = revision;
  const report = {
    fwd: hit.state === 'fresh' ? ('request' as const) : ('stale' as const),
    fwdStatus: confirmation.head.status,
    ...(typeof terms === 'string' ? { detail: terms } : { ttl: ttlUntil(terms.bornAt + terms.lifetime) }),
  };
  const chosen = await representationFor(visit, hit);
  // Without terms it gets no `Age`, which would say that it had not been validated (RFC 9111, 5.1).
  await sendPage(
    visit,
    { ...hit, report, entry: { ...entry, meta: { ...entry.meta, headers, terms: undefined } } },
    chosen,
  );
  conclude(visit, fetch, route, await save(visit, fetch, confirmation, revision, chosen.page));
}
