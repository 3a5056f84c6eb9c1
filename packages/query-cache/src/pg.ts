import { checkOptions, checkValue, rule, warnOfSurplus } from '@x/cache-core/internal';
import { TrackedPool } from './adapters/drivers/tracked-pool.js';
import type { TrackerMethods } from './adapters/methods.js';
import { TRACKER_RULES, type TrackerOptions } from './adapters/options.js';
import { type PgClient, trackClient } from './adapters/pg/client.js';
import { isClient, isModule, isPool, trackModule, trackPool } from './adapters/pg/pool.js';
import './release.js';

export type { TrackerMethods, TrackerOptions };

const aTarget = rule(
  'a pg.Pool, a pg.Client or the pg module (8.3 or later, and not pg-native)',
  (value) => isPool(value) || isClient(value) || isModule(value),
);

/**
 * Tracks all that is sent through `pg`, whatever builds the SQL. A read becomes a dependency of the value,
 * fragment or page that is being computed, and a committed write invalidates those that it may have changed.
 * A pool or client is changed in place and returned. The module is copied.
 *
 * @example
 * const pool = trackPg(new pg.Pool(config), { cache });
 * const sequelize = new Sequelize(url, { dialectModule: trackPg(pg, { cache }) });
 */
export function trackPg<
  Target extends { query: unknown; connect: unknown } | { Client: unknown; Pool: unknown },
>(target: Target, options: TrackerOptions): Target & TrackerMethods {
  const given: unknown = target;
  warnOfSurplus('trackPg()', arguments, 2);
  checkValue('trackPg()', 'the first argument', given, aTarget);
  checkOptions('trackPg()', options, TRACKER_RULES);
  if (isModule(given)) return trackModule(given, options) as unknown as Target & TrackerMethods;
  const { pool } = isPool(given)
    ? trackPool(given, options)
    : trackClient(given as PgClient, () => new TrackedPool('postgres', options));
  pool.trackAgain(options);
  return target as Target & TrackerMethods;
}
