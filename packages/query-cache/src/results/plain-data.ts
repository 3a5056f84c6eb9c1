import { types } from 'node:util';

const MAX_DEPTH = 200;

/** Throws for a value that would not come back from a store as what it is. */
export function checkPlainData(value: unknown, depth = 0): void {
  if (typeof value === 'function' || typeof value === 'symbol')
    throw new TypeError(`it holds a ${typeof value}`);
  if (typeof value !== 'object' || value === null) return;
  if (types.isDate(value) || ArrayBuffer.isView(value) || types.isArrayBuffer(value)) return;
  if (depth > MAX_DEPTH) throw new TypeError(`it is nested deeper than ${MAX_DEPTH} levels`);
  const prototype: unknown = Object.getPrototypeOf(value);
  if (!Array.isArray(value) && prototype !== null && Object.getPrototypeOf(prototype) !== null)
    throw new TypeError(`it holds an instance of ${value.constructor.name}`);
  for (const member of Object.values(value)) checkPlainData(member, depth + 1);
}

export function checkRows(rows: unknown): void {
  if (!Array.isArray(rows)) throw new TypeError('it is no list of rows');
  // A row itself may be of a driver's class, which has no behaviour to lose.
  for (const row of rows) checkPlainData(Object.values(row as object));
}
