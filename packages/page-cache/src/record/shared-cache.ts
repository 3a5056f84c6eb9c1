import type { ServerResponse } from 'node:http';
import type { Lifetime, Reason } from '@x/cache-core/internal';
import { browserPolicyOf, isLasting } from '@x/cache-core/internal/web';
import type { Head, Headers } from '../page/head.js';
import type { SharedTerms } from '../page/page.js';
import type { PageRequest } from '../request/page-request.js';
import { visitorOf } from '../request/reuse.js';
import type { Settings } from '../request/settings.js';
import type { Fields } from '../rfc/fields.js';
import type { Timing } from '../rfc/freshness.js';
import { type Visitor, whyNotStorable } from '../rfc/storability.js';
import { termsOf } from '../rfc/terms.js';

// Applies the rules in `rfc/` to a response that is on its way out.

/** How long past its expiry a page is kept, to be validated or to meet a `max-stale`. */
const KEPT_FOR = 60 * 60_000;
/**
 * Revalidation asks the handler, so these must be its own values, not what earlier middleware made of them.
 */
const HANDLER_FIELDS = ['etag', 'last-modified', 'content-encoding', 'content-length'];
/** What must still be known when the page is validated, whichever headers are stored. */
const REMEMBERED = ['cache-control', 'cdn-cache-control', 'expires', ...HANDLER_FIELDS];
const FORBIDDING = new Set(['no-store', 'private']);

/** The terms for a whole response, given its headers as they were sent, or the reason why it is not stored. */
export function termsByHeaders(
  { settings, req, res }: PageRequest,
  head: Head,
  final: Headers,
  requestTime: number,
): SharedTerms | Reason {
  const visitor = visitorOf(settings, req);
  const fields = fieldsOf(res, head, final, visitor);
  const timing = { requestTime, responseTime: Date.now() };
  return forbiddenBy(head.headers) ?? termsFor(settings, head.status, fields, visitor, timing);
}

/** The headers as they go out, with the handler's own validators, and the policy that `httpCache` will add. */
export function fieldsOf(res: ServerResponse, head: Head, final: Headers, visitor: Visitor): Fields {
  const fields = Object.fromEntries(final);
  for (const name of HANDLER_FIELDS) fields[name] = head.headers.get(name);
  const policy = isLasting(head.status) ? browserPolicyOf(res) : undefined;
  fields['cache-control'] ??= policy?.[visitor === 'anonymous' ? 'anonymous' : 'personal'] ?? undefined;
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined));
}

/**
 * Finds `no-store` or `private`. They count whether the handler set them, or earlier middleware did on the
 * way out.
 */
export function forbiddenBy(headers: Headers): Reason | undefined {
  const reason = whyNotStorable(200, Object.fromEntries(headers), 'anonymous', Date.now());
  return reason !== undefined && FORBIDDING.has(reason) ? reason : undefined;
}

/** The terms on which a response is stored, or the reason why it is not. */
export function termsFor(
  settings: Settings,
  status: number,
  fields: Fields,
  visitor: Visitor,
  timing: Timing,
): SharedTerms | Reason {
  if (settings.options.statuses && !settings.statuses.has(status)) return 'status';
  const reason = whyNotStorable(status, fields, visitor, timing.responseTime);
  if (reason !== undefined) return reason;
  const terms = termsOf(status, fields, timing, settings.fixedTerms);
  const usableUntil =
    terms.bornAt + terms.lifetime + Math.max(terms.staleWhileRevalidate, terms.staleIfError);
  const canBeValidated = fields.etag !== undefined || fields['last-modified'] !== undefined;
  if (usableUntil <= timing.responseTime && !canBeValidated) return 'no-freshness';
  const remembered = REMEMBERED.filter((name) => name in fields).map((name) => [name, fields[name]]);
  return { ...terms, receivedAt: timing.responseTime, fields: Object.fromEntries(remembered) as Fields };
}

export function lifetimeUnder({
  bornAt,
  lifetime,
  staleWhileRevalidate,
  staleIfError,
}: SharedTerms): Lifetime {
  const left = bornAt + lifetime - Date.now();
  const keptFor = KEPT_FOR + Math.max(0, -left);
  return { lifetime: left, staleWhileRevalidate, staleIfError: Math.max(staleIfError, keptFor) };
}
