import { namesTag } from '@x/cache-core/internal/web';
import { combined, type Field, type Fields } from './fields.js';
import { parseDate } from './times.js';

/** Whether a conditional request gets a 304 from this stored 200 (RFC 9111 §4.3.2). */
export function isNotModified(request: Fields, stored: Fields, now: number): boolean {
  const tags = combined(request['if-none-match']);
  if (tags !== undefined) return namesTag(tags, combined(stored.etag));
  if (request['if-modified-since'] === undefined) return false;
  const since = parseDate(request['if-modified-since'], now);
  const modified = parseDate(stored['last-modified'] ?? stored.date, now);
  return since !== undefined && modified !== undefined && modified <= since;
}

/**
 * Whether `If-Range` names these very bytes (RFC 9110 §13.1.5). That takes a strong validator, and a
 * date is one only if the response was made, at `madeAt`, in a later second (§8.8.2.2).
 */
export function passesIfRange(field: Field, stored: Fields, madeAt: number): boolean {
  const validator = combined(field);
  if (validator === undefined) return true;
  if (validator.startsWith('"')) return validator === combined(stored.etag);
  const date = parseDate(validator, madeAt);
  return date !== undefined && date === parseDate(stored['last-modified'], madeAt) && date + 1000 <= madeAt;
}
