import type { IncomingMessage } from 'node:http';
import { aKnex, checkOptions, checkValue, coreOf, noteCoreUsedBy } from '@x/cache-core/internal';
import type { AppRequest } from '@x/cache-core/internal/web';
import type { Knex } from 'knex';
import type { CachedKnex } from './cached-knex.js';
import { Database } from './database.js';
import { hookClient, isHooked } from './knex/client.js';
import type { Client } from './knex/internals.js';
import { methodsOf } from './knex/methods.js';
import { QUERY_CACHE_RULES, type QueryCacheOptions } from './options.js';
import { Choices } from './results/choices.js';
import { Results } from './results/results.js';
import { declarationsOf } from './schema/declarations.js';
import { Watcher } from './tracking/watcher.js';

/**
 * Lets a knex instance cache the reads that ask for it, and makes its writes end every query result,
 * value, fragment and page that was built from their tables. It changes and returns the instance that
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
  checkValue('queryCache()', 'the first argument', knex, aKnex);
  checkOptions('queryCache()', options, QUERY_CACHE_RULES);
  const client = knex.client as Client;
  if (isHooked(client)) throw new TypeError('queryCache(): this knex instance has a query cache already');

  const core = coreOf(options.cache);
  const watcher = new Watcher(
    new Database(client, core),
    declarationsOf(options),
    options.autoInvalidate ?? true,
  );
  const parts = {
    watcher,
    choices: new Choices(options as QueryCacheOptions),
    results: new Results(watcher, client),
  };
  const methods = methodsOf(parts);
  hookClient(client, parts, methods);
  noteCoreUsedBy(knex, core);
  return Object.assign(knex, methods) as CachedKnex<Db>;
}
