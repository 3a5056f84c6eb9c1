import { runOutside } from '@x/cache-core/internal';
import { register, type Tracked, trackingOf } from '../drivers/registry.js';
import { TrackedPool } from '../drivers/tracked-pool.js';
import { inThisContext, type Method } from '../hooks.js';
import type { TrackerOptions } from '../options.js';
import { trackConnection } from './connection.js';
import type { Connection, Pool } from './internals.js';

type PoolConnection = Connection & { release(): void };

export function trackPool(pool: Pool, options: TrackerOptions): Tracked {
  const known = trackingOf(pool);
  if (known) return known;
  const { getConnection, _allConnections: all } = pool;
  const tracked = new TrackedPool('mysql', options, {
    isClosed: () => pool._closed,
    async borrow(use) {
      const connection = await new Promise<PoolConnection>((resolve, reject) => {
        pool.getConnection((error: Error | null, lent: PoolConnection) =>
          error ? reject(error) : resolve(lent),
        );
      });
      try {
        await use(connection);
      } finally {
        connection.release();
      }
    },
  });
  const track = (connection: Connection): unknown => trackConnection(connection, () => tracked);
  for (let index = 0; index < all.length; index++) track(all.get(index));
  pool.prependListener('connection', track);
  pool.getConnection = (callback: Method) => {
    const bound = inThisContext(callback);
    // A connection outlives the request that made the pool open it, and must not carry its context on.
    return runOutside(() => getConnection.call(pool, bound) as unknown);
  };
  return register(pool, { pool: tracked, report: tracked.report, identity: tracked.identity });
}
