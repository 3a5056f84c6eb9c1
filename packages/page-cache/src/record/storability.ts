import type { Reason } from '@x/cache-core/internal';
import { cookieName, linesOf, noncesIn, parseCacheControl, sameHeader } from '@x/cache-core/internal/web';
import { handlersCookies, type Head, type Headers, tokensOf } from '../page/head.js';
import type { SharedTerms } from '../page/page.js';
import type { PageRequest } from '../request/page-request.js';
import type { Settings } from '../request/settings.js';
import { termsByHeaders } from './shared-cache.js';

// Which responses may be stored. `final` is the headers as they were sent, after all middleware.

const FORBIDDING = ['no-store', 'private', 'no-cache'] as const;
const ENDLESS_TYPES = /^(?:text\/event-stream|multipart\/x-mixed-replace)/i;
const POLICIES = ['content-security-policy', 'content-security-policy-report-only'];
const MIN_DISTINCTIVE_LENGTH = 8;

/** The reason why a response with this head is not stored; or else the terms, if its headers set them. */
export function checkStorable(
  request: PageRequest,
  head: Head,
  final: Headers,
  requestTime: number,
): Reason | SharedTerms | undefined {
  const { settings, req } = request;
  if (req.method === 'HEAD') return 'head';
  if (head.status === 304 && settings.options.shadow) return 'not-modified';
  if (!settings.byHeaders) return reasonWithFixedDuration(settings, head, final);
  const verdict = termsByHeaders(request, head, final, requestTime);
  return typeof verdict === 'string' ? verdict : (reasonInAnyMode(settings, head, final) ?? verdict);
}

/** Why a response with this head is not stored under a fixed `duration`. */
function reasonWithFixedDuration(settings: Settings, head: Head, final: Headers): Reason | undefined {
  if (!settings.statuses.has(head.status)) return 'status';
  const directive = directiveAgainst(head, final);
  if (directive) return directive;
  return hasPersonalCookie(settings, head, final) ? 'set-cookie' : reasonInAnyMode(settings, head, final);
}

/** Why a response with this head can't be stored, whatever the `duration`. */
function reasonInAnyMode({ maxBodySize }: Settings, head: Head, final: Headers): Reason | undefined {
  const { headers } = head;
  if (tokensOf(final.get('vary')).includes('*')) return 'vary';
  if (ENDLESS_TYPES.test(String(headers.get('content-type')))) return 'stream';
  if (headers.has('trailer')) return 'trailer';
  if (Number(headers.get('content-length')) > maxBodySize) return 'too-large';
  return replaysNonce(head) ? 'nonce' : undefined;
}

function directiveAgainst(head: Head, final: Headers): Reason | undefined {
  // The handler's directives count even if earlier middleware overwrites them on the way out.
  const lines = linesOf(head.headers.get('cache-control')).concat(linesOf(final.get('cache-control')));
  if (lines.length === 0) return undefined;
  const directives = parseCacheControl(lines);
  return FORBIDDING.find((name) => directives.has(name));
}

function hasPersonalCookie(
  { keepsCookie, allowsCredentials }: Settings,
  head: Head,
  final: Headers,
): boolean {
  const handlers = handlersCookies(head);
  if (!handlers.every((line) => keepsCookie(cookieName(line)))) return true;
  return !allowsCredentials && linesOf(final.get('set-cookie')).some((line) => !handlers.includes(line));
}

/** A policy from the handler is replayed, and its nonce would then be the same for everyone. */
function replaysNonce({ headers, earlier }: Head): boolean {
  return POLICIES.some(
    (name) => noncesIn(headers.get(name)).length > 0 && !sameHeader(headers.get(name), earlier.get(name)),
  );
}

/** Templates escape the `+`, `/` and `=` of a nonce in many ways, so its longest plain run is looked for. */
export function holdsNonce(texts: readonly (Buffer | string)[], nonces: readonly string[]): boolean {
  return nonces.some((nonce) => {
    const run = nonce.split(/[^a-z\d]/i).reduce((one, other) => (other.length > one.length ? other : one));
    const needle = run.length >= MIN_DISTINCTIVE_LENGTH ? run : nonce;
    return texts.some((text) => text.includes(needle));
  });
}
