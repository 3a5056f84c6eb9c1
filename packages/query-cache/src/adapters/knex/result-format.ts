import { deserialize, serialize } from 'node:v8';
import { type Dialect, dialectOf } from '@x/cache-core/internal';
import { checkPlainData, checkRows } from '../../results/plain-data.js';
import type { ResultFormat } from '../../results/result-cache.js';
import type { Client, Query } from './internals.js';

type Fields = Record<string, unknown>;

const PG_RESULT = ['command', 'rowCount', 'oid', 'rows', 'fields'];
const MYSQL_COLUMN = `catalog schema db table orgTable name orgName characterSet charsetNr encoding
  columnLength length columnType type flags decimals`.split(/\s+/);
const MARIADB_COLUMN = ['columnLength', 'columnType', 'flags', 'scale', 'type', 'dataTypeName'];
const MARIADB_METHODS = ['db', 'schema', 'table', 'orgTable', 'name', 'orgName', 'signed', 'isSet'];
const CACHEABLE_METHODS = new Set(['select', 'first', 'pluck', 'raw']);

const pick = (from: Fields, names: readonly string[]): Fields =>
  Object.fromEntries(names.filter((name) => from[name] !== undefined).map((name) => [name, from[name]]));

/** The mariadb driver describes a column by methods. Their answers are stored under `methods`. */
function columnToStore(column: Fields): Fields {
  if (typeof column.name !== 'function') return pick(column, MYSQL_COLUMN);
  const answers = MARIADB_METHODS.map((name) => [
    name,
    (column[name] as (() => unknown) | undefined)?.call(column),
  ]);
  const collation = { ...(column.collation as object) };
  return { ...pick(column, MARIADB_COLUMN), collation, methods: Object.fromEntries(answers) };
}

function columnFromStore({ methods = {}, ...column }: Fields): Fields {
  for (const [name, answer] of Object.entries(methods as Fields)) column[name] = () => answer;
  return column;
}

/** A result as plain data, without the driver's parsers and buffers. Throws if it can't be had whole. */
function toStoredForm(result: unknown, { method }: Query, dialect: Dialect): unknown {
  if (method === 'raw' && dialect === 'postgres') {
    checkRows((result as Fields).rows);
    return pick(result as Fields, PG_RESULT);
  }
  if (method === 'raw' && dialect === 'mysql') {
    const [rows, columns] = result as [unknown, Fields[] | undefined];
    checkRows(rows);
    return [rows, columns?.map(columnToStore)];
  }
  if (method === 'pluck') checkPlainData(result);
  else checkRows(method === 'first' ? [result ?? {}] : result);
  return result;
}

function fromStoredForm(stored: unknown, { method, options }: Query, client: Client): unknown {
  if (method === 'raw' && client.driverName === 'mariadb') {
    const [rows, columns] = stored as [unknown, Fields[] | undefined];
    return [rows, columns?.map(columnFromStore)];
  }
  const { Result, TypeOverrides } = client.driver ?? {};
  if (method !== 'raw' || !Result || !TypeOverrides) return stored;
  const result = new Result(options?.rowMode, new TypeOverrides(client.connectionSettings?.types));
  result.addFields((stored as Fields).fields);
  return Object.assign(result, stored);
}

export function knexResultFormat(client: Client): ResultFormat<Query> {
  const dialect = dialectOf(client);
  return {
    supports: ({ method }) => CACHEABLE_METHODS.has(method),
    keyParts: ({ bindings, method, pluck, options, timeout }) => [bindings, method, pluck, options, timeout],
    toStored(result, query) {
      const stored = toStoredForm(result, query, dialect);
      // Cloned, since the app's `postProcessResponse` may change the rows in place.
      return client.config.postProcessResponse ? (deserialize(serialize(stored)) as unknown) : stored;
    },
    fromStored: (stored, query) => fromStoredForm(stored, query, client),
  };
}
