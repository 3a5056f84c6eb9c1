import { checkOptions, checkValue, rule, warnOfSurplus } from '@x/cache-core/internal';
import type { TrackerMethods } from './adapters/methods.js';
import { isTarget, trackTarget } from './adapters/mysql2/targets.js';
import { TRACKER_RULES, type TrackerOptions } from './adapters/options.js';
import './release.js';

export type { TrackerMethods, TrackerOptions };

const aTarget = rule('a pool, pool cluster or connection of mysql2, or the mysql2 module', isTarget);

/**
 * Tracks all that is sent through `mysql2`, in its callback and promise forms, whatever builds the SQL. A read
 * becomes a dependency of the value, fragment or page that is being computed, and a committed write
 * invalidates those that it may have changed. A pool or connection is changed in place and returned. The
 * module is copied.
 *
 * @example
 * const pool = trackMysql2(mysql.createPool(config), { cache });
 * const sequelize = new Sequelize(url, { dialectModule: trackMysql2(mysql2, { cache }) });
 */
export function trackMysql2<
  Target extends { execute: unknown } | { getConnection: unknown } | { createPool: unknown },
>(target: Target, options: TrackerOptions): Target & TrackerMethods {
  warnOfSurplus('trackMysql2()', arguments, 2);
  checkValue('trackMysql2()', 'the first argument', target, aTarget);
  checkOptions('trackMysql2()', options, TRACKER_RULES);
  return trackTarget(target, options) as Target & TrackerMethods;
}
