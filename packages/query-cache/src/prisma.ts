import { checkOptions, checkValue, coreOf, rule, warnOfSurplus } from '@x/cache-core/internal';
import { reportingMethods, type TrackerMethods } from './adapters/methods.js';
import { TRACKER_RULES, type TrackerOptions } from './adapters/options.js';
import { isPool, trackPool } from './adapters/pg/pool.js';
import { isPrismaClient, type PrismaClient, registerDecimal, separateBatches } from './adapters/prisma.js';
import './release.js';

export type { TrackerMethods, TrackerOptions };

/** What `$extends` takes. It adds the trackers' methods to the client, and changes no other type. */
export type PrismaExtension = (client: unknown) => {
  $extends: {
    extArgs: Record<'result' | 'model' | 'query', Record<never, never>> & {
      client: { [Name in keyof TrackerMethods]: () => TrackerMethods[Name] };
    };
  };
};

const aClient = rule('a client of Prisma 6 or later', isPrismaClient);

/**
 * Makes each of Prisma's reads reach the value, fragment or page that asked for it, although Prisma batches the
 * calls of concurrent requests. It also lets `Decimal` be stored. The client must be generated with
 * `engineType = "client"`, and use `PrismaPg` with a pool, which is tracked with these options unless `trackPg`
 * has been given it.
 *
 * @example
 * const prisma = new PrismaClient({ adapter: new PrismaPg(pool) }).$extends(trackPrisma({ cache }));
 */
export function trackPrisma(options: TrackerOptions): PrismaExtension {
  warnOfSurplus('trackPrisma()', arguments, 1);
  checkOptions('trackPrisma()', options, TRACKER_RULES);
  return (given) => {
    checkValue('trackPrisma()', 'the extension', given, aClient);
    const client = given as PrismaClient;
    const pool = client._engineConfig?.adapter?.externalPool;
    if (!isPool(pool)) {
      throw new TypeError(
        "trackPrisma(): the client's queries can't be seen. Give it `adapter: new PrismaPg(pool)`, with a " +
          'pg.Pool from the same copy of pg that the adapter uses, and not with settings',
      );
    }
    const tracked = trackPool(pool, options);
    tracked.pool.trackAgain(options);
    separateBatches(client, tracked.pool);
    registerDecimal(client, coreOf(options.cache));
    const extension = { name: 'x-cache', client: reportingMethods(tracked.report) };
    return client.$extends(extension) as ReturnType<PrismaExtension>;
  };
}
