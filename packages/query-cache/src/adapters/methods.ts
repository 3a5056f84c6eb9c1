import { aName, checkValue } from '@x/cache-core/internal';
import { mentionsOfTables } from '../schema/declarations.js';
import type { Change } from '../tracking/session.js';

/** What every tracker adds to the pool, client or module that it returns. */
export interface TrackerMethods {
  /**
   * Reports writes that were made elsewhere. It rejects if the store fails. On a transaction it takes
   * effect with the commit.
   *
   * @example
   * await db.invalidateTables('posts', 'comments');
   */
  invalidateTables(...tables: (string | readonly string[])[]): Promise<void>;
  /**
   * Reports a schema change that was made elsewhere: every process reads the catalogue again, and all that
   * was read from this database is invalidated. It rejects if the store fails. On a transaction it takes effect
   * with the commit.
   *
   * @example
   * await db.refreshSchema();
   */
  refreshSchema(): Promise<void>;
}

/** Tells the cache of a change that was made elsewhere: to some tables, or to the schema. */
export type Report = (changed: readonly string[] | 'schema') => Promise<void>;

/** The methods pass their `this` on to `report`. */
export function reportingMethods(report: Report): TrackerMethods {
  return {
    async invalidateTables(...given) {
      const tables = given.flat();
      for (const table of tables) checkValue('db.invalidateTables()', 'each table', table, aName);
      if (tables.length > 0) await report.call(this, tables);
    },

    refreshSchema() {
      return report.call(this, 'schema');
    },
  };
}

/** Adds the methods to a driver's object. They aren't enumerable, like the methods of its class. */
export function addMethods<Target extends object>(target: Target, report: Report): Target & TrackerMethods {
  for (const [name, value] of Object.entries(reportingMethods(report)))
    Object.defineProperty(target, name, { value, configurable: true, writable: true });
  return target as Target & TrackerMethods;
}

export const reportedChange = (changed: Parameters<Report>[0]): Change => ({
  mentions: mentionsOfTables([], changed === 'schema' ? [] : changed),
  changes: changed === 'schema' ? 'schema' : 'rows',
  isReported: true,
});
