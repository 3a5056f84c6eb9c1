import type { StoreUsage } from '@x/cache-core';

const UNITS = ['B', 'kB', 'MB', 'GB', 'TB'];

export const count = (amount: number): string => amount.toLocaleString('en-US');

export const countOf = (amount: number, noun: string, plural = `${noun}s`): string =>
  `${count(amount)} ${amount === 1 ? noun : plural}`;

/** In steps of 1024, as `maxSize` is read. */
export function size(bytes: number): string {
  const step = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), UNITS.length - 1);
  return `${Number((bytes / 1024 ** step).toFixed(1))} ${UNITS[step]}`;
}

/** Such as `12 items, 3.5 kB of 64 MB`; empty if the store can't tell. */
export function usageInWords({ items, bytes, maxBytes }: StoreUsage): string {
  const parts = items === undefined ? [] : [countOf(items, 'item')];
  if (bytes !== undefined) parts.push(maxBytes ? `${size(bytes)} of ${size(maxBytes)}` : size(bytes));
  return parts.join(', ');
}

const SPANS = [
  ['d', 86_400_000],
  ['h', 3_600_000],
  ['min', 60_000],
  ['s', 1000],
] as const;

/** Such as `250 ms` or `3.5 min`. */
export function span(milliseconds: number): string {
  const [unit, length] = SPANS.find(([, each]) => milliseconds >= each) ?? ['ms', 1];
  return `${count(Number((milliseconds / length).toFixed(unit === 'ms' ? 0 : 1)))} ${unit}`;
}
