import { cookieName, linesOf } from '@x/cache-core/internal';
import type { Head } from '../miss/head.js';
import type { PageMeta, SharedTerms, StoredHeader } from '../page/page.js';
import { withheldFields } from '../rfc/directives.js';
import type { Fields } from '../rfc/fields.js';
import { parseDate } from '../rfc/times.js';
import { isUpdated } from '../rfc/validation.js';
import type { Settings } from '../settings.js';

const nameOf = ([name]: StoredHeader): string => name.toLowerCase();

/** The handler's `Date`, or else the time at which its response came (RFC 9110, 6.6.1). */
export function dateHeader({ headers }: Head, responseTime: number): StoredHeader {
  const date = headers.get('date');
  const isValid = parseDate(date, responseTime) !== undefined;
  return ['Date', isValid ? String(date) : new Date(responseTime).toUTCString()];
}

/** The headers without those that were for one visitor. */
export function forEveryone(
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

/** Stored headers, updated by those of a response that confirmed the page (RFC 9111, 3.2). */
export function withNews(
  stored: readonly StoredHeader[],
  news: readonly StoredHeader[],
  fields: Fields,
): StoredHeader[] {
  const taken = news.filter((header) => isUpdated(nameOf(header), fields));
  const replaced = new Set(taken.map(nameOf));
  return [...stored.filter((header) => !replaced.has(nameOf(header))), ...taken];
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
    headers: forEveryone([...headers, dateHeader(head, terms.receivedAt)], terms.fields, settings),
    terms: { ...terms, fields: { ...terms.fields, 'content-length': length } },
  };
}
