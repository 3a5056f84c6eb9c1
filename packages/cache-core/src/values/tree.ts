import { types } from 'node:util';

const DEEPEST = 32;

/**
 * Whether freshly deserialised data is only objects, full arrays, dates and primitives, with nothing
 * in it twice. `copyTree` then gives what deserialising would, several times faster.
 */
export function isTree(value: unknown, seen = new Set<object>(), depth = 0): boolean {
  if (typeof value !== 'object' || value === null) return true;
  if (depth > DEEPEST || seen.size === seen.add(value).size) return false;
  if (types.isDate(value)) return true;
  const members = Object.values(value);
  const isPlain = Array.isArray(value)
    ? members.length === value.length &&
      Object.keys(value).at(-1) === (value.length > 0 ? `${value.length - 1}` : undefined)
    : Object.getPrototypeOf(Object.getPrototypeOf(value)) === null;
  return isPlain && members.every((member) => isTree(member, seen, depth + 1));
}

export function copyTree(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map(copyTree);
  // In a tree, nothing but a date has a method.
  if (typeof (value as Date).getTime === 'function') return new Date((value as Date).getTime());
  const copy: Record<string, unknown> = { ...value };
  for (const name in copy) {
    const member = copy[name];
    if (typeof member === 'object' && member !== null) copy[name] = copyTree(member);
  }
  return copy;
}
