import { isSameTag } from '@x/cache-core/internal/web';
import { combined, type Fields } from './fields.js';
import { parseDate } from './times.js';

/** They describe the stored bytes, which a response without a body can't change (RFC 9111 §3.2). */
const BODY_FIELDS = ['content-encoding', 'content-length', 'content-range'];

/** The conditions that ask whether a stored response is still current (RFC 9111 §4.3.1). */
export function conditionsFor(stored: Fields, now: number): Record<string, string> {
  const etag = combined(stored.etag);
  const modified = parseDate(stored['last-modified'], now);
  return {
    ...(etag && { 'if-none-match': etag }),
    ...(modified !== undefined && { 'if-modified-since': new Date(modified).toUTCString() }),
  };
}

function hasSameDate(stored: Fields, response: Fields, now: number): boolean {
  const [ours, theirs] = [stored['last-modified'], response['last-modified']];
  return theirs === undefined || (parseDate(ours, now) ?? ours) === (parseDate(theirs, now) ?? theirs);
}

/**
 * Whether a 304 is about the stored response (RFC 9111 §4.3.4). We ask about one response at a time, so
 * only a validator that contradicts it says otherwise. Tags compare weakly, as in the request: a
 * server that compresses makes the tag of a 200 weak, but not that of a 304.
 */
export function confirms(stored: Fields, notModified: Fields, now: number): boolean {
  const etag = combined(notModified.etag);
  if (etag !== undefined && stored.etag !== undefined) return isSameTag(etag, combined(stored.etag));
  return stored['last-modified'] === undefined || hasSameDate(stored, notModified, now);
}

/** Whether a 200 to HEAD describes the stored response (RFC 9111 §4.3.5). */
export function describes(stored: Fields, head: Fields, now: number): boolean {
  // The length of another encoding says nothing of the stored bytes.
  const isComparable = combined(head['content-encoding']) === combined(stored['content-encoding']);
  const length = isComparable ? combined(head['content-length']) : undefined;
  return (
    (head.etag === undefined || combined(head.etag) === combined(stored.etag)) &&
    hasSameDate(stored, head, now) &&
    (length === undefined || length === combined(stored['content-length']))
  );
}

/** Whether a field of a 304, or of a response to HEAD, replaces the stored one (RFC 9111 §3.2). */
export function isUpdated(name: string, stored: Fields): boolean {
  // The tags agree already, and ours is weak if we have changed the body's coding.
  return name === 'etag' ? stored.etag === undefined : !BODY_FIELDS.includes(name);
}

/**
 * The stored fields, updated from a newer response (RFC 9111 §3.2). The age restarts, so the old `Date` is
 * always dropped.
 */
export function updated(stored: Fields, response: Fields): Fields {
  const updates = Object.entries(response).filter(([name]) => isUpdated(name, stored));
  return { ...stored, date: undefined, ...Object.fromEntries(updates) };
}
