import { cookieName, type HeaderValue, linesOf, sameHeader } from '@x/cache-core/internal/web';
import { handlersCookies, type Head, tokensOf } from '../page/head.js';
import { type PageMeta, type SharedTerms, type StoredHeader, weakened } from '../page/page.js';
import type { Settings } from '../request/settings.js';
import { withheldFields } from '../rfc/directives.js';
import type { Fields } from '../rfc/fields.js';
import { parseDate } from '../rfc/times.js';
import { isUpdated } from '../rfc/validation.js';

/** Hop-by-hop and proxy fields (RFC 9111 §3.1), and those that are computed for each hit. */
const NEVER_STORED = new Set([
  ...['connection', 'keep-alive', 'proxy-connection', 'te', 'transfer-encoding', 'upgrade'],
  ...['proxy-authenticate', 'proxy-authentication-info', 'proxy-authorization'],
  ...['date', 'content-length'],
]);
/** Without these the body can't be read, or told from another. */
const ALWAYS_STORED = new Set([
  'content-type',
  'content-encoding',
  'location',
  'vary',
  'etag',
  'last-modified',
]);
const VALIDATORS = new Set(['etag', 'last-modified']);

/** What became of the body between the handler and the store. */
interface BodyFacts {
  readonly decoded: boolean;
  readonly hasHoles: boolean;
}

/** What the handler and later middleware did to the headers. The rest is each request's own. */
export function storedHeaders(
  head: Head,
  { keepsHeader, byHeaders }: Settings,
  body: BodyFacts,
): StoredHeader[] {
  const hopByHop = tokensOf(head.headers.get('connection'));
  const isKept = (name: string): boolean => {
    if (NEVER_STORED.has(name) || hopByHop.includes(name)) return false;
    // An upstream cache's age, which a hit adds to. A shared cache keeps it in the page's terms instead.
    if (name === 'age') return !byHeaders;
    if ((body.hasHoles && VALIDATORS.has(name)) || (body.decoded && name === 'content-encoding'))
      return false;
    return ALWAYS_STORED.has(name) || name === 'set-cookie' || keepsHeader(name);
  };
  const stored: StoredHeader[] = [];
  for (const name of head.names) {
    const lower = name.toLowerCase();
    const header = isKept(lower) && storedHeader(head, name, lower, body.decoded);
    if (header) stored.push(header);
  }
  for (const name of head.earlier.keys()) {
    if (!head.headers.has(name) && name !== 'set-cookie' && isKept(name)) stored.push([name, []]);
  }
  return stored;
}

function storedHeader(head: Head, name: string, lower: string, decoded: boolean): StoredHeader | undefined {
  const [before, value] = [head.earlier.get(lower), head.headers.get(lower)];
  if (value === undefined || (lower !== 'content-type' && sameHeader(before, value))) return undefined;
  if (lower === 'set-cookie') return [name, handlersCookies(head), 'add'];
  if (lower === 'etag' && decoded) return [name, weakened(String(value))];
  const added = ALWAYS_STORED.has(lower) ? undefined : addition(before, value);
  return added ? [name, added, 'add'] : [name, Array.isArray(value) ? linesOf(value) : String(value)];
}

/** What the handler appended to a header of earlier middleware's, if that is all that it did. */
function addition(before: HeaderValue, after: HeaderValue): string[] | undefined {
  const [earlier, now] = [linesOf(before), linesOf(after)];
  if (earlier.length === 0) return undefined;
  if (earlier.every((line, index) => line === now[index])) return now.slice(earlier.length);
  const start = `${earlier.join(', ')},`;
  return now.length === 1 && now[0]?.startsWith(start) ? [now[0].slice(start.length).trim()] : undefined;
}

/** What a shared cache stores of a whole response's headers, and on what terms. */
export function sharedMeta(
  settings: Settings,
  head: Head,
  headers: readonly StoredHeader[],
  terms: SharedTerms,
  length: number,
): Pick<PageMeta, 'headers' | 'terms'> {
  return {
    headers: shareableHeaders([...headers, dateHeader(head, terms.receivedAt)], terms.fields, settings),
    terms: { ...terms, fields: { ...terms.fields, 'content-length': length } },
  };
}

/** The handler's `Date`, or else the time at which its response came (RFC 9110 §6.6.1). */
export function dateHeader({ headers }: Head, responseTime: number): StoredHeader {
  const date = headers.get('date');
  const isValid = parseDate(date, responseTime) !== undefined;
  return ['Date', isValid ? String(date) : new Date(responseTime).toUTCString()];
}

/**
 * Removes what is meant for one client: fields named by `private` or `no-cache`, and cookies not in
 * `cacheCookies`.
 */
export function shareableHeaders(
  headers: readonly StoredHeader[],
  fields: Fields,
  settings: Settings,
): StoredHeader[] {
  const withheld = withheldFields(fields);
  return headers.flatMap((header): StoredHeader[] => {
    if (withheld.has(nameOf(header))) return [];
    if (nameOf(header) !== 'set-cookie') return [header];
    const cookies = linesOf(header[1] as string[]).filter((line) => settings.keepsCookie(cookieName(line)));
    return cookies.length > 0 ? [[header[0], cookies, 'add']] : [];
  });
}

/** Stored headers, updated by those of a response that confirmed the page (RFC 9111 §3.2). */
export function withUpdates(
  stored: readonly StoredHeader[],
  updates: readonly StoredHeader[],
  fields: Fields,
): StoredHeader[] {
  const taken = updates.filter((header) => isUpdated(nameOf(header), fields));
  const replaced = new Set(taken.map(nameOf));
  return [...stored.filter((header) => !replaced.has(nameOf(header))), ...taken];
}

const nameOf = ([name]: StoredHeader): string => name.toLowerCase();
