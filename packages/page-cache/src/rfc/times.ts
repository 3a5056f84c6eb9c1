import { combined, type Field, membersOf } from './fields.js';

const MONTHS = ['jan', 'feb', 'mar', 'apr', 'may', 'jun', 'jul', 'aug', 'sep', 'oct', 'nov', 'dec'];
const DAY = '(?:mon|tue|wed|thu|fri|sat|sun)';
const LONG_DAY = '(?:mon|tues|wednes|thurs|fri|satur|sun)day';
const MONTH = `(?<month>${MONTHS.join('|')})`;
const TIME = String.raw`(?<hour>[01]\d|2[0-3]):(?<minute>[0-5]\d):(?<second>[0-5]\d|60)`;

/** IMF-fixdate, RFC 850 and asctime. A cache matches them in any letter case (RFC 9111 §4.2). */
const DATE_FORMS = [
  String.raw`${DAY}, (?<day>\d\d) ${MONTH} (?<year>\d{4}) ${TIME} GMT`,
  String.raw`${LONG_DAY}, (?<day>\d\d)-${MONTH}-(?<year>\d\d) ${TIME} GMT`,
  String.raw`${DAY} ${MONTH} (?<day>[ \d]\d) ${TIME} (?<year>\d{4})`,
].map((form) => new RegExp(`^${form}$`, 'i'));

/** What a larger number of seconds counts as (RFC 9111 §1.2.2). */
const MAX_SECONDS = 2 ** 31;

type DateParts = Record<'day' | 'month' | 'year' | 'hour' | 'minute' | 'second', string>;

/** Two digits mean the latest such year that is at most 50 years ahead (RFC 9110 §5.6.7). */
function fullYear(digits: string, now: number): number {
  if (digits.length === 4) return Number(digits);
  const latest = new Date(now).getUTCFullYear() + 50;
  return latest - ((latest - Number(digits)) % 100);
}

/** An HTTP date in milliseconds since 1970, or `undefined` for anything else, such as two dates. */
export function parseDate(field: Field, now: number): number | undefined {
  const text = combined(field) ?? '';
  const parts = DATE_FORMS.map((form) => form.exec(text)?.groups).find(Boolean) as DateParts | undefined;
  if (!parts) return undefined;
  const date = new Date(0);
  date.setUTCFullYear(
    fullYear(parts.year, now),
    MONTHS.indexOf(parts.month.toLowerCase()),
    Number(parts.day),
  );
  if (date.getUTCDate() !== Number(parts.day)) return undefined;
  // A leap second has no number of its own, and an expiry may only be rounded down (RFC 9111 §4.2).
  return date.setUTCHours(Number(parts.hour), Number(parts.minute), Math.min(Number(parts.second), 59));
}

/** A directive's `delta-seconds` in milliseconds, or `undefined` unless it is digits alone. */
export function parseSeconds(argument: string | true | undefined): number | undefined {
  if (typeof argument !== 'string' || !/^\d+$/.test(argument)) return undefined;
  return Math.min(Number(argument), MAX_SECONDS) * 1000;
}

/** `Age` in milliseconds. Of a list the first member counts, and an invalid one is ignored (RFC 9111 §5.1). */
export function parseAge(field: Field): number {
  return parseSeconds(membersOf(field)[0]) ?? 0;
}

export function formatAge(milliseconds: number): string {
  return String(Math.min(Math.max(0, Math.floor(milliseconds / 1000)), MAX_SECONDS));
}
