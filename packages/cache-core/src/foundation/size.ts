import { rule } from './check.js';

/** Bytes, or text such as `'512kb'`, `'64 MB'`, `'1G'` and `'256Mi'`, in which a kilobyte is 1024 bytes. */
export type Size = number | string;

const AMOUNT_AND_UNIT = /^(\d{1,15}(?:\.\d{1,15})?) ?(?:b|([kmg])i?b?)?$/;

export function bytesOf(size: Size): number {
  if (typeof size === 'number') return Math.floor(size);
  const [, amount, unit] = AMOUNT_AND_UNIT.exec(size.trim().toLowerCase()) ?? [];
  return Math.floor(Number(amount) * 1024 ** (unit ? 'kmg'.indexOf(unit) + 1 : 0));
}

export const aSize = rule("bytes above 0, or text such as '512kb' or '64 MB'", (value) => {
  const bytes = typeof value === 'number' || typeof value === 'string' ? bytesOf(value) : NaN;
  return Number.isSafeInteger(bytes) && bytes > 0;
});
