import { isSameTag, isWeak } from './conditions.js';
import { combined, type Fields } from './fields.js';
import { parseDate } from './times.js';

/** They describe the stored bytes, which a response without a body can't change (RFC 9111, 3.2). */
const OF_THE_BYTES = ['content-encoding', 'content-length', 'content-range'];

/** The conditions that ask whether a stored response is still current (RFC 9111, 4.3.1). */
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
 * Whether a 304 is about the stored response (RFC 9111, 4.3.4). We ask about one response at a time, so
 * only a validator that contradicts it says otherwise. Tags compare weakly, as in the request: a
 * server that compresses makes the tag of a 200 weak, but not that of a 304.
 */
export function confirms(stored: Fields, notModified: Fields, now: number): boolean {
  const etag = combined(notModified.etag);
  if (etag !== undefined && stored.etag !== undefined) return isSameTag(etag, combined(stored.etag));
  return stored['last-modified'] === undefined || hasSameDate(stored, notModified, now);
}

/** Whether a 200 to HEAD describes the stored response, whose body has `size` bytes (RFC 9111, 4.3.5). */
export function describes(stored: Fields, size: number, head: Fields, now: number): boolean {
  // The length of another encoding says nothing of the stored bytes.
  const isComparable = combined(head['content-encoding']) === combined(stored['content-encoding']);
  const length = isComparable ? combined(head['content-length']) : undefined;
  return (
    (head.etag === undefined || combined(head.etag) === combined(stored.etag)) &&
    hasSameDate(stored, head, now) &&
    (length === undefined || Number(length) === size)
  );
}

/** The stored fields, as a 304 or a response to HEAD updates them (RFC 9111, 3.2). */
export function updated(stored: Fields, response: Fields): Fields {
  const keepsWeakTag = isWeak(combined(stored.etag) ?? '');
  const news = Object.entries(response).filter(
    ([name]) => !OF_THE_BYTES.includes(name) && !(name === 'etag' && keepsWeakTag),
  );
  // The age starts again, so the old `Age` and `Date` go even where no new ones came.
  const kept = Object.entries(stored).filter(([name]) => name !== 'age' && name !== 'date');
  return Object.fromEntries([...kept, ...news]);
}
