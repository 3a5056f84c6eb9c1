import { rule } from './check.js';

/** Seconds, or text such as `'90s'`, `'5m'` and `'2 hours'`. `0` and `'forever'` mean no expiry. */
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
const AMOUNT_AND_UNIT = /^(\d{1,15}(?:\.\d{1,15})?|\.\d{1,15}) ?([a-z]*)$/;
// Longer than any store keeps anything, and still a safe number to add to a date.
const AS_GOOD_AS_FOREVER = 100 * 365 * 86_400_000;

function inMilliseconds(value: unknown, bareUnit: number): number {
  if (typeof value === 'number') return value >= 0 ? value * bareUnit : NaN;
  if (typeof value !== 'string') return NaN;
  const text = value.trim().toLowerCase();
  if (text === 'forever') return Infinity;
  const [, amount, unit] = AMOUNT_AND_UNIT.exec(text) ?? [];
  return Number(amount) * (unit ? (UNITS.get(unit) ?? NaN) : bareUnit);
}

/** A span in whole milliseconds, in which 0 is none at all: a stale window, say. */
export function spanOf(duration: Duration | undefined): number {
  const milliseconds = inMilliseconds(duration ?? 0, 1000);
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
  (value) => !Number.isNaN(inMilliseconds(value, 1000)),
);

export const aTimeout = rule("milliseconds above 0, or text such as '250ms' or '2s'", (value) => {
  const milliseconds = inMilliseconds(value, 1);
  return milliseconds > 0 && milliseconds < 2 ** 30;
});
