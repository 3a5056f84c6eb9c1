import { rule } from './check.js';
import { Memo } from './memo.js';

/** Seconds, or text such as `'90s'`, `'2 hours'`, `'1h30m'` and `'PT5M'`. `0` and `'forever'` mean no expiry. */
export type Duration = number | string;

const SPELLINGS: [milliseconds: number, names: string][] = [
  [1, 'ms msec msecs millisecond milliseconds'],
  [1000, 's sec secs second seconds'],
  [60_000, 'm min mins minute minutes'],
  [3_600_000, 'h hr hrs hour hours'],
  [86_400_000, 'd day days'],
  [7 * 86_400_000, 'w week weeks'],
  [30 * 86_400_000, 'month months'],
  [365 * 86_400_000, 'y year years'],
];
const UNITS = new Map(SPELLINGS.flatMap(([size, names]) => names.split(' ').map((name) => [name, size])));
const AMOUNT = String.raw`\d{1,15}(?:\.\d{1,15})?|\.\d{1,15}`;
const AMOUNT_AND_UNIT = new RegExp(`^(${AMOUNT}) ?([a-z]*)$`);
const NEXT_TERM = new RegExp(`(${AMOUNT}) ?([a-z]+)(?:,? (?=.))?`, 'gy');
const ISO_8601 = /^p((?:[\d.]+[ymwd])*)(?:t((?:[\d.]+[hms])+))?$/;
const LONGEST_TEXT = 200;
const REMEMBERED_TEXTS = 100;
// Longer than any store keeps anything, and still a safe number to add to a date.
const AS_GOOD_AS_FOREVER = 100 * 365 * 86_400_000;

/** Every call that takes a duration parses it, hits too, and an app has only a few. */
const recentTexts = new Memo<string, number>(REMEMBERED_TEXTS);

function durationOf(value: unknown): number {
  if (typeof value !== 'string' || value.length > LONGEST_TEXT) return inMilliseconds(value, 1000);
  return recentTexts.get(value) ?? recentTexts.keep(value, inMilliseconds(value, 1000));
}

function inMilliseconds(value: unknown, bareUnit: number): number {
  if (typeof value === 'number') return value >= 0 ? value * bareUnit : NaN;
  if (typeof value !== 'string') return NaN;
  const text = value.trim().toLowerCase();
  if (text === 'forever') return Infinity;
  const [, amount, unit] = AMOUNT_AND_UNIT.exec(text) ?? [];
  if (amount !== undefined) return Number(amount) * (unit ? (UNITS.get(unit) ?? NaN) : bareUnit);
  if (text.length > LONGEST_TEXT) return NaN;
  const [, date, time = ''] = ISO_8601.exec(text) ?? [];
  if (date !== undefined) return sumOfTerms(date.replace('m', 'month') + time.replace('m', 'min'));
  // In '1y6m' the writer may well mean months.
  return /y[a-z]*,? ?[\d.]+ ?m(?![a-z])/.test(text.replace(/days?/, 'd')) ? NaN : sumOfTerms(text);
}

/** Adds up text such as '1h30m'. Every term needs a unit, smaller than the one before. */
function sumOfTerms(text: string): number {
  let [sum, read, larger] = [0, 0, Infinity];
  for (const [term, amount, name] of text.matchAll(NEXT_TERM)) {
    const unit = UNITS.get(name as string) ?? Infinity;
    if (unit >= larger) return NaN;
    [sum, read, larger] = [sum + Number(amount) * unit, read + term.length, unit];
  }
  return read > 0 && read === text.length ? sum : NaN;
}

/** A span in whole milliseconds, in which 0 is none at all: a stale window, say. */
export function spanOf(duration: Duration | undefined): number {
  const milliseconds = durationOf(duration ?? 0);
  if (milliseconds >= AS_GOOD_AS_FOREVER) return Infinity;
  return milliseconds > 0 ? Math.max(1, Math.round(milliseconds)) : 0;
}

/** A lifetime in milliseconds; `Infinity` for no expiry. */
export function lifetimeOf(duration: Duration): number {
  return spanOf(duration) || Infinity;
}

/** A time-out in milliseconds. As everywhere in Node, a bare number is milliseconds here. */
export function timeoutOf(timeout: number | string): number {
  return inMilliseconds(timeout, 1);
}

export const aDuration = rule(
  "seconds, or text such as '90s', '5m', '2 hours' or 'forever'",
  (value) => !Number.isNaN(durationOf(value)),
);

export const aTimeout = rule("milliseconds above 0, or text such as '250ms' or '2s'", (value) => {
  const milliseconds = inMilliseconds(value, 1);
  return milliseconds > 0 && milliseconds < 2 ** 30;
});
