import { deserialize, serialize } from 'node:v8';
import { type Dialect, dialectOf, fingerprint } from '@x/cache-core/internal';
import { checkPlainData, checkRows } from '../../results/plain-data.js';
import type { ResultFormat } from '../../results/result-cache.js';
import type { Client, Query } from './internals.js';

type Fields = Record<string, unknown>;

const PG_RESULT = ['command', 'rowCount', 'oid', 'rows', 'fields'];
const MYSQL_COLUMN = `catalog schema db table orgTable name orgName characterSet charsetNr encoding
  columnLength length columnType type flags decimals`.split(/\s+/);
const CACHEABLE_METHODS = new Set(['select', 'first', 'pluck', 'raw']);
// The drivers' settings that change what a row is parsed into.
const PARSING = `dateStrings timezone typeCast supportBigNumbers bigNumberStrings decimalNumbers jsonStrings
  rowsAsArray nestTables charset binary`.split(/\s+/);

const pick = (from: Fields, names: readonly string[]): Fields =>
  Object.fromEntries(names.filter((name) => from[name] !== undefined).map((name) => [name, from[name]]));

/** Tells apart clients that make different values of the same rows. */
function parsingOf({ driverName, connectionSettings: settings = {} }: Client): string {
  const parts = [
    ...PARSING.map((name) => settings[name]),
    (settings.types as { getTypeParser?: unknown } | undefined)?.getTypeParser,
    (settings.options as { safeIntegers?: boolean } | undefined)?.safeIntegers,
    // A date without a zone is read in the zone of the process.
    Intl.DateTimeFormat().resolvedOptions().timeZone,
  ];
  return fingerprint([driverName, parts.map(String)], 'The settings');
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
    return [rows, columns?.map((column) => pick(column, MYSQL_COLUMN))];
  }
  if (method === 'pluck') checkPlainData(result);
  else checkRows(method === 'first' ? [result ?? {}] : result);
  return result;
}

function fromStoredForm(stored: unknown, { method, options }: Query, client: Client): unknown {
  const { Result, TypeOverrides } = client.driver ?? {};
  if (method !== 'raw' || !Result || !TypeOverrides) return stored;
  const result = new Result(options?.rowMode, new TypeOverrides(client.connectionSettings?.types));
  result.addFields((stored as Fields).fields);
  return Object.assign(result, stored);
}

export function knexResultFormat(client: Client): ResultFormat<Query> {
  const dialect = dialectOf(client);
  return {
    parserId: () => parsingOf(client),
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
