import { types } from 'node:util';
import type { Dialect } from '@x/cache-core/internal';
import type { Client, Query } from '../knex/internals.js';

type Fields = Record<string, unknown>;

const PG_RESULT = ['command', 'rowCount', 'oid', 'rows', 'fields'];
const MYSQL_COLUMN = `catalog schema db table orgTable name orgName characterSet charsetNr encoding
  columnLength length columnType type flags decimals`.split(/\s+/);
const DEEPEST = 200;

const pick = (from: Fields, names: readonly string[]): Fields =>
  Object.fromEntries(names.filter((name) => from[name] !== undefined).map((name) => [name, from[name]]));

/** Throws for a value that would not come back from a store as what it is. */
function checkValue(value: unknown, depth: number): void {
  if (typeof value === 'function' || typeof value === 'symbol')
    throw new TypeError(`it holds a ${typeof value}`);
  if (typeof value !== 'object' || value === null) return;
  if (types.isDate(value) || ArrayBuffer.isView(value) || types.isArrayBuffer(value)) return;
  if (depth > DEEPEST) throw new TypeError(`it is nested deeper than ${DEEPEST} levels`);
  const prototype: unknown = Object.getPrototypeOf(value);
  if (!Array.isArray(value) && prototype !== null && Object.getPrototypeOf(prototype) !== null)
    throw new TypeError(`it holds an instance of ${value.constructor.name}`);
  for (const member of Object.values(value)) checkValue(member, depth + 1);
}

function checkRows(rows: unknown): void {
  if (!Array.isArray(rows)) throw new TypeError('it is no list of rows');
  // A row itself may be of a driver's class, which has no behaviour to lose.
  for (const row of rows) checkValue(Object.values(row as object), 0);
}

/** A result as plain data, without the driver's parsers and buffers. Throws if it can't be had whole. */
export function toStoredForm(result: unknown, { method }: Query, dialect: Dialect): unknown {
  if (method === 'raw' && dialect === 'postgres') {
    checkRows((result as Fields).rows);
    return pick(result as Fields, PG_RESULT);
  }
  if (method === 'raw' && dialect === 'mysql') {
    const [rows, columns] = result as [unknown, Fields[] | undefined];
    checkRows(rows);
    return [rows, columns?.map((column) => pick(column, MYSQL_COLUMN))];
  }
  if (method === 'pluck') checkValue(result, 0);
  else checkRows(method === 'first' ? [result ?? {}] : result);
  return result;
}

export function fromStoredForm(stored: unknown, { method, options }: Query, client: Client): unknown {
  const { Result, TypeOverrides } = client.driver ?? {};
  if (method !== 'raw' || !Result || !TypeOverrides) return stored;
  const result = new Result(options?.rowMode, new TypeOverrides(client.connectionSettings?.types));
  result.addFields((stored as Fields).fields);
  return Object.assign(result, stored);
}
