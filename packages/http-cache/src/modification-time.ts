import { types } from 'node:util';
import { describe } from '@x/cache-core/internal';

/** A `Date`, Unix seconds or milliseconds, or date text. Text without a zone is read as UTC. */
export type ModificationTime = Date | number | bigint | string;

/** As seconds this is the year 5138, and as milliseconds 1973. */
const FIRST_IN_MILLISECONDS = 1e11;
const DIGITS = /^\d+(\.\d+)?$/;
const SQL_DATE =
  /^(\d{4}-\d\d-\d\d)(?:[ T](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(?:Z|UTC|([+-]\d\d):?(\d\d)?)?)?$/i;
const HTTP_DATE = /^\w{3}, \d\d \w{3} \d{4} \d\d:\d\d:\d\d GMT$/;
const MYSQL_NO_DATE = /^0000-00-00/;

const fromUnix = (time: number): number => (Math.abs(time) < FIRST_IN_MILLISECONDS ? time * 1000 : time);

// Date.parse alone would take "post 7" for a date, and read SQLite's text in the server's own zone.
function fromText(text: string): number {
  if (DIGITS.test(text)) return fromUnix(Number(text));
  if (HTTP_DATE.test(text)) return Date.parse(text);
  const [, day, time = '00:00', hours = '+00', minutes = '00'] = SQL_DATE.exec(text) ?? [];
  return day ? Date.parse(`${day}T${time}${hours}:${minutes}`) : NaN;
}

function toMilliseconds(value: unknown): number {
  if (types.isDate(value)) return value.getTime();
  if (typeof value === 'number' || typeof value === 'bigint') return fromUnix(Number(value));
  return typeof value === 'string' ? fromText(value.trim()) : NaN;
}

/** Converts what `lastModified` returned to milliseconds since 1970. */
export function modificationTimeOf(value: unknown): number | undefined {
  if (value === null || value === undefined) return undefined;
  if (typeof value === 'string' && MYSQL_NO_DATE.test(value)) return undefined;
  const time = new Date(toMilliseconds(value)).getTime();
  if (!Number.isNaN(time)) return time;
  throw new TypeError(
    'httpCache(): "lastModified" must return a Date, Unix seconds or milliseconds, date text such as ' +
      `'2024-05-01 12:00:00', or null, but returned ${describe(value)}`,
  );
}
