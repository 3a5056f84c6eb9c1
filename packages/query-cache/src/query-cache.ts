import type { IncomingMessage } from 'node:http';
import {
  aKnex,
  checkOptions,
  checkValue,
  coreOf,
  identityOf,
  noteCoreUsedBy,
  poolOf,
  then,
  warnOfSurplus,
} from '@x/cache-core/internal';
import { type AppRequest, noteTrackedDatabase } from '@x/cache-core/internal/web';
import type { Knex } from 'knex';
import { hookClient, isHooked } from './adapters/knex/client.js';
import { ForeignConnections } from './adapters/knex/foreign.js';
import type { Client } from './adapters/knex/internals.js';
import { methodsOf } from './adapters/knex/methods.js';
import { knexResultFormat } from './adapters/knex/result-format.js';
import type { CachedKnex } from './adapters/knex/types.js';
import { checkKnexVersion } from './adapters/knex/version.js';
import { QUERY_CACHE_RULES, type QueryCacheOptions } from './options.js';
import { QueryPolicies } from './results/policies.js';
import { ResultCache } from './results/result-cache.js';
import { Database } from './schema/database.js';
import { declarationsOf } from './schema/declarations.js';
import { QueryTracker } from './tracking/tracker.js';

/**
 * Lets a knex instance cache the reads that ask for it, and makes its writes invalidate every query result,
 * value, fragment and page that was built from the rows that they change. It changes and returns the instance that
 * it is given, so no write can go round it.
 *
 * @example
 * const db = queryCache(knex(config), { cache });
 * const post = await db('posts').where({ id }).first().cache('5m');
 * await db('posts').where({ id }).update({ title }); // the next read is fresh
 */
export function queryCache<Db extends Knex, Req extends IncomingMessage = AppRequest>(
  knex: Db,
  options: QueryCacheOptions<Req>,
): CachedKnex<Db> {
  warnOfSurplus('queryCache()', arguments, 2);
  checkValue('queryCache()', 'the first argument', knex, aKnex);
  checkOptions('queryCache()', options, QUERY_CACHE_RULES);
  const client = knex.client as Client;
  checkKnexVersion(client);
  if (isHooked(client)) throw new TypeError('queryCache(): this knex instance has a query cache already');

  const core = coreOf(options.cache);
  const tracker = new QueryTracker(
    new Database(poolOf(client), identityOf(client), core),
    declarationsOf(options),
    options,
  );
  const parts = {
    tracker,
    foreign: new ForeignConnections(tracker, (other) => other instanceof client.constructor),
    policies: new QueryPolicies(options as QueryCacheOptions),
    results: new ResultCache(tracker, knexResultFormat(client)),
  };
  const methods = methodsOf(parts);
  hookClient(client, parts, methods);
  parts.foreign.watchBatches(knex);
  noteCoreUsedBy(knex, core);
  noteTrackedDatabase(knex, () => then(identityOf(client).current(), ({ key }) => key));
  return Object.assign(knex, methods) as CachedKnex<Db>;
}
