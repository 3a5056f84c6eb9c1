import type { ServerResponse } from 'node:http';
import { type HeaderValue, linesOf, sameHeader, setOwnHeader } from '@x/cache-core/internal';
import { handlersCookies, type Head, tokensOf } from '../miss/head.js';
import type { Settings } from '../settings.js';
import type { StoredHeader } from './page.js';

/** About one connection or one moment, or worked out anew for each hit. */
const NEVER_STORED = new Set([
  ...['connection', 'keep-alive', 'proxy-connection', 'te', 'transfer-encoding', 'upgrade'],
  ...['proxy-authenticate', 'proxy-authentication-info', 'proxy-authorization'],
  ...['date', 'age', 'content-length'],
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

export const weakened = (etag: string): string => (etag.startsWith('W/') ? etag : `W/${etag}`);

/** Weakens the handler's `etag` on a response that goes out encoded, as `compression()` leaves it strong. */
export function weakenIfEncoded(res: ServerResponse, etag: HeaderValue): void {
  const coding = res.getHeader('content-encoding');
  if (typeof etag !== 'string' || coding === undefined || res.getHeader('etag') !== etag) return;
  if (coding !== 'identity' && !etag.endsWith(`-${String(coding)}"`))
    setOwnHeader(res, 'ETag', weakened(etag));
}

/** What the handler appended to a header of earlier middleware's, if that is all that it did. */
function addition(before: HeaderValue, after: HeaderValue): string[] | undefined {
  const [earlier, now] = [linesOf(before), linesOf(after)];
  if (earlier.length === 0) return undefined;
  if (earlier.every((line, index) => line === now[index])) return now.slice(earlier.length);
  const start = `${earlier.join(', ')},`;
  return now.length === 1 && now[0]?.startsWith(start) ? [now[0].slice(start.length).trim()] : undefined;
}

function storedHeader(head: Head, name: string, lower: string, decoded: boolean): StoredHeader | undefined {
  const [before, value] = [head.earlier.get(lower), head.headers.get(lower)];
  if (value === undefined || (lower !== 'content-type' && sameHeader(before, value))) return undefined;
  if (lower === 'set-cookie') return [name, handlersCookies(head), 'add'];
  if (lower === 'etag' && decoded) return [name, weakened(String(value))];
  const added = ALWAYS_STORED.has(lower) ? undefined : addition(before, value);
  return added ? [name, added, 'add'] : [name, Array.isArray(value) ? linesOf(value) : String(value)];
}

/** What the handler and later middleware did to the headers. The rest is each request's own. */
export function storedHeaders(head: Head, { keepsHeader }: Settings, body: BodyFacts): StoredHeader[] {
  const hopByHop = tokensOf(head.headers.get('connection'));
  const isKept = (name: string): boolean => {
    if (NEVER_STORED.has(name) || hopByHop.includes(name)) return false;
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

export function addVary(res: ServerResponse, fields: string): void {
  const present = res.getHeader('vary');
  if (present === undefined) return void res.setHeader('Vary', fields);
  const known = tokensOf(present);
  const missing = fields.split(',').filter((field) => !known.includes(field.trim().toLowerCase()));
  if (missing.length > 0)
    res.setHeader('Vary', [...linesOf(present), ...missing.map((each) => each.trim())].join(', '));
}

export function applyHeaders(res: ServerResponse, headers: readonly StoredHeader[]): void {
  for (const [name, value, mode] of headers) {
    // Lists are copied, since Node keeps the one that it is given, and appends to it.
    if (mode === 'add') res.setHeader(name, [...linesOf(res.getHeader(name)), ...value]);
    else if (typeof value !== 'string' && value.length === 0) res.removeHeader(name);
    else if (name.length === 4 && name.toLowerCase() === 'vary') addVary(res, String(value));
    else res.setHeader(name, typeof value === 'string' ? value : [...value]);
  }
}
