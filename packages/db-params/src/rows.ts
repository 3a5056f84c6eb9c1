import { describe, isObject } from '@x/cache-core/internal';
import { checkName, type Fold } from './names.js';

/** What a parameter can hold. */
export type Json = string | number | boolean | null | Json[] | { [name: string]: Json };

/** One parameter as the table holds it. */
export interface Row {
  readonly name: string;
  /** JSON, or plain text that was typed in by hand. */
  readonly value: string | null;
}

const LARGEST_VALUE = 1024 * 1024;
const DEEPEST = 64;

function isPlain(value: object): boolean {
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** Names the first part of a value that JSON would drop or change. */
function faultIn(value: unknown, path: readonly string[], open: readonly object[]): string | undefined {
  const at = (fault: string): string => (path.length > 0 ? `${fault} at ${path.join('.')}` : fault);
  if (value === null || typeof value === 'string' || typeof value === 'boolean' || Number.isFinite(value))
    return undefined;
  if (typeof value !== 'object') return at(describe(value));
  if (open.includes(value)) return at('a circular reference');
  if (open.length === DEEPEST) return `more than ${DEEPEST} levels`;
  if (!Array.isArray(value) && !isPlain(value))
    return at(`an instance of ${value.constructor?.name || 'a class'}`);
  const inside = [...open, value];
  for (const [name, member] of Array.isArray(value) ? value.entries() : Object.entries(value)) {
    const fault = faultIn(member, [...path, String(name)], inside);
    if (fault) return fault;
  }
  return undefined;
}

export function rowOf(owner: string, name: unknown, value: unknown): Row {
  checkName(owner, name);
  const fault = faultIn(value, [], []);
  if (fault) throw new TypeError(`${owner}: JSON can't hold the value of "${name}": it has ${fault}`);
  const text = JSON.stringify(value);
  if (Buffer.byteLength(text) > LARGEST_VALUE) {
    throw new RangeError(`${owner}: the value of "${name}" is larger than the limit of 1 MB of JSON`);
  }
  return { name, value: text };
}

/** The rows for an object of values, by folded name. */
export function rowsOf(owner: string, values: unknown, fold: Fold): Map<string, Row> {
  if (!isObject(values) || !isPlain(values)) {
    throw new TypeError(`${owner} takes a plain object of values by name, but got ${describe(values)}`);
  }
  const rows = new Map<string, Row>();
  for (const [name, value] of Object.entries(values)) {
    const twin = rows.get(fold(name));
    if (twin)
      throw new TypeError(`${owner}: "${twin.name}" and "${name}" are one name, since case is ignored`);
    rows.set(fold(name), rowOf(owner, name, value));
  }
  return rows;
}

export function valueOf({ value: text }: Row): Json {
  if (text === null) return null;
  try {
    const value = JSON.parse(text) as Json;
    // Typed in by hand, 1.10 is more likely a version than a number, and a long id would lose digits.
    return typeof value === 'number' && String(value) !== text.trim() ? text : value;
  } catch {
    return text;
  }
}
