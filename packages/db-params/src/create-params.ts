import { createCache } from '@x/cache-core';
import {
  aKnex,
  checkOptions,
  checkValue,
  coreOf,
  coreUsedBy,
  identityOf,
  noteCoreUsedBy,
  policyOf,
  type PoolIdentity,
  processWide,
  randomId,
  warnOfSurplus,
} from '@x/cache-core/internal';
import type { Knex } from 'knex';
import { CachedRows } from './cached-rows.js';
import { foldFor, nameList } from './names.js';
import { PARAMS_RULES, type ParamsOptions } from './options.js';
import type { Params } from './params.js';
import { rowsOf } from './rows.js';
import { StoredParams } from './stored-params.js';
import { Table } from './table.js';

const DEFAULT_LIFETIME = 60_000;

// Statements that may change a setting for the session. A lone call is how a function that does so is used.
const MAY_SET =
  /^\s*(?:set\s+(?!local\b|transaction\b)|(?:reset|discard|use|call|do)\b|select\s+[\w."`]+\s*\((?![^]*\bfrom\b))/i;
const MIGRATES = /^\s*(?:create|alter|drop)\b/i;

const followed = new WeakSet<PoolIdentity>();

/** A query cache knows which statements change a connection. Without one, their first words must tell. */
function followSettings(knex: Knex, identity: PoolIdentity): void {
  if (followed.has(identity)) return;
  followed.add(identity);
  knex.on('query-response', (_: unknown, { sql }: { sql: string }) => {
    if (coreUsedBy(knex)) return;
    if (MAY_SET.test(sql)) identity.doubtAll();
    else if (MIGRATES.test(sql)) identity.doubtAll({ schemaChanged: true });
  });
}

/**
 * Opens a table of settings that can be changed while the app runs.
 *
 * @example
 * const params = await createParams(knex, { cache, defaults: { perPage: 10 } });
 * await params.set('perPage', 20);
 * const perPage = await params.get('perPage');
 */
export async function createParams<Defaults extends object = object>(
  knex: Knex,
  options: ParamsOptions<Defaults> = {},
): Promise<Params<Defaults>> {
  warnOfSurplus('createParams()', arguments, 2);
  checkValue('createParams()', 'the first argument', knex, aKnex);
  checkOptions('createParams()', options, PARAMS_RULES);
  const { cache, duration, caseSensitive = false } = options;
  const fold = foldFor(caseSensitive);
  const defaults = rowsOf('createParams(): the "defaults" option', options.defaults ?? {}, fold);
  const preload = nameList('createParams(): the "preload" option', options.preload ?? []).map(fold);

  const table = new Table(knex, options.table ?? 'app_params', fold);
  await table.open(options.autoCreateTable ?? true);
  const identity = identityOf(knex.client);
  const { name } = await identity.locate();
  followSettings(knex, identity);

  const given = cache ? coreOf(cache) : coreUsedBy(knex);
  // Instances without a cache share a fallback one, so they see each other's invalidations. Each has its own
  // entries.
  const core = given ?? coreOf(processWide('params-cache', () => createCache()));
  const reader = given ? String(caseSensitive) : randomId();
  const rows = new CachedRows(
    core,
    table,
    { name, identity },
    policyOf({ duration }, DEFAULT_LIFETIME),
    reader,
  );
  if (options.autoLoad) await rows.reload(undefined, [...defaults.keys(), ...preload]);
  else if (preload.length > 0) await rows.reload([...new Set(preload)]);

  const params = new StoredParams(table, rows, defaults, fold);
  noteCoreUsedBy(params, core);
  return params as unknown as Params<Defaults>;
}
