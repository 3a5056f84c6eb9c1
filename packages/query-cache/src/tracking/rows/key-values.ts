import { createHash } from 'node:crypto';
import { LIMITS } from '@x/cache-core/internal';
import type { KeyColumn, KeyType } from '../../schema/layouts.js';
import type { Pin } from '../../sql/recogniser/conditions.js';
import type { Operand } from '../../sql/recogniser/syntax.js';

/** The values of one key in some rows, as they appear in tags. `undefined` if any of them is unknown. */
export type KeyValues = ReadonlySet<string> | undefined;

// A key may be a secret, such as a session's token, and tags are visible in the store.
const digestOf = (text: string): string =>
  `#${createHash('sha256').update(text).digest('base64url').slice(0, 16)}`;

/**
 * For each type, the one spelling of all values that a database takes as equal, or `undefined` if it might
 * convert the value in some other way. Unequal values may share a spelling, which only costs a miss.
 */
const CANONICAL: Readonly<Record<KeyType, (value: unknown) => string | undefined>> = {
  integer(value) {
    const isInteger =
      typeof value === 'string'
        ? /^[+-]?\d+(\.0*)?$/.test(value)
        : typeof value === 'bigint' || Number.isInteger(value);
    // Through a double, as MySQL compares a number with a string, and as a driver may have rounded it.
    return isInteger ? String(Number(value)) : undefined;
  },
  uuid(value) {
    const digits = typeof value === 'string' ? value.replace(/[{}-]/g, '').toLowerCase() : '';
    return /^[\da-f]{32}$/.test(digits) ? digestOf(digits) : undefined;
  },
  // Trailing spaces may be ignored or cut off. MySQL compares text with a number as numbers.
  text: (value) =>
    typeof value === 'string' && !value.includes('\0') ? digestOf(value.trimEnd()) : undefined,
};

/** NULL equals nothing, so no read depends on it, and it is left out. */
export function keyValuesOf({ type }: KeyColumn, values: readonly unknown[]): KeyValues {
  const canonical = new Set<string>();
  for (const value of values) {
    if (value === null) continue;
    const spelling = CANONICAL[type](value);
    if (spelling === undefined || canonical.add(spelling).size > LIMITS.rowTagsPerTable) return undefined;
  }
  return canonical;
}

export const valueOf = (operand: Operand, bindings: readonly unknown[]): unknown =>
  'binding' in operand ? bindings[operand.binding] : operand.literal;

export function pinnedValues({ operands, takesLists }: Pin, bindings: readonly unknown[]): unknown[] {
  const values = operands.map((operand) => valueOf(operand, bindings));
  if (takesLists === 'may') return values.flat();
  // Anything but an array could be a list in PostgreSQL's own notation.
  return takesLists === 'must'
    ? values.flatMap((list): unknown => (Array.isArray(list) ? list : undefined))
    : values;
}

/** The values that a statement's pins allow for a key. */
export function pinnedKey(key: KeyColumn, pins: readonly Pin[], bindings: readonly unknown[]): KeyValues {
  for (const pin of pins) {
    const values = pin.column === key.name && keyValuesOf(key, pinnedValues(pin, bindings));
    if (values) return values;
  }
  return undefined;
}
