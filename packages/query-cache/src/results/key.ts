import { fingerprint, type Policy } from '@x/cache-core/internal';
import type { Client, Query } from '../knex/internals.js';

const FORMAT = 1;
// The drivers' settings that change what a row is parsed into.
const PARSING = `dateStrings timezone typeCast supportBigNumbers bigNumberStrings decimalNumbers jsonStrings
  rowsAsArray nestTables charset binary`.split(/\s+/);

/** Tells apart clients that make different values of the same rows. */
export function parsingOf({ driverName, connectionSettings: settings = {} }: Client): string {
  const parts = [
    ...PARSING.map((name) => settings[name]),
    (settings.types as { getTypeParser?: unknown } | undefined)?.getTypeParser,
    (settings.options as { safeIntegers?: boolean } | undefined)?.safeIntegers,
    // A date without a zone is read in the zone of the process.
    Intl.DateTimeFormat().resolvedOptions().timeZone,
  ];
  return fingerprint([driverName, parts.map(String)], 'The settings');
}

/**
 * Names a result. The policy is part of the name, or a caller could be served an entry that its own
 * duration, tags or dependencies don't end. Throws for bindings or options that are not plain data.
 */
export function keyOf(reader: string, query: Query, policy: Policy): string {
  const { sql, bindings, method, pluck, options, timeout } = query;
  const { lifetime, explicit, staleWhileRevalidate, staleIfError, dependency } = policy;
  const ends = [
    [...policy.tags, ...dependency.tags].sort(),
    dependency.states,
    dependency.probes.map(({ id }) => id),
  ];
  const lasts = `${lifetime} ${explicit} ${staleWhileRevalidate} ${staleIfError}`;
  return fingerprint(
    [FORMAT, reader, sql, bindings, method, pluck, options, timeout, lasts, ends],
    'the query',
  );
}
