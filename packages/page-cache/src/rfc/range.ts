import { combined, type Field, membersOf } from './fields.js';

/** The first and last byte, both included. */
export type ByteRange = readonly [first: number, last: number];

const UNIT = 'bytes=';
const SPEC = /^(\d*)-(\d*)$/;

function resolve(spec: string, size: number): ByteRange | 'unsatisfiable' | 'invalid' {
  const [, from, to] = SPEC.exec(spec) ?? [];
  if (!from && !to) return 'invalid';
  if (from && to && Number(to) < Number(from)) return 'invalid';
  const first = from ? Number(from) : Math.max(0, size - Number(to));
  const last = from && to ? Math.min(Number(to), size - 1) : size - 1;
  return first < size ? [first, last] : 'unsatisfiable';
}

/** The one range that covers exactly these, if they overlap or touch. */
function joined(ranges: ByteRange[]): ByteRange | undefined {
  const [[first, firstEnd], ...others] = ranges.sort(([one], [other]) => one - other) as [
    ByteRange,
    ...ByteRange[],
  ];
  let last = firstEnd;
  for (const [from, to] of others) {
    if (from > last + 1) return undefined;
    last = Math.max(last, to);
  }
  return [first, last];
}

/**
 * The part of `size` bytes that a `Range` field asks for (RFC 9110 §14.1). It is `undefined` where the
 * field is ignored and the whole is sent: another unit, bad syntax, separate parts, or an empty body.
 */
export function parseRange(field: Field, size: number): ByteRange | 'unsatisfiable' | undefined {
  const text = combined(field);
  if (size === 0 || text?.slice(0, UNIT.length).toLowerCase() !== UNIT) return undefined;
  const specs = membersOf(text.slice(UNIT.length)).map((spec) => resolve(spec, size));
  if (specs.length === 0 || specs.includes('invalid')) return undefined;
  const ranges = specs.filter((spec) => typeof spec === 'object');
  return ranges.length === 0 ? 'unsatisfiable' : joined(ranges);
}
