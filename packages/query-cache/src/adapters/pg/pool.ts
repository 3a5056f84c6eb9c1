import { runOutside } from '@x/cache-core/internal';
import { hasMethods, inThisContext, type Method } from '../hooks.js';
import { register, type Tracked, trackingOf } from '../drivers/registry.js';
import { TrackedModule } from '../drivers/tracked-module.js';
import { TrackedPool } from '../drivers/tracked-pool.js';
import { addMethods } from '../methods.js';
import type { TrackerOptions } from '../options.js';
import { type PgClient, trackClient } from './client.js';

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- a class can extend only such a signature
type Class<Instance> = new (...args: any[]) => Instance;

/** What the hook relies on in a `pg.Pool`. */
interface PgPool {
  Client: Class<PgClient>;
  connect: Method;
  readonly ending: boolean;
  readonly _clients: readonly PgClient[];
}

interface PgModule {
  readonly Client: Class<PgClient>;
  readonly Pool: Class<PgPool>;
}

// pg-native's client has the same methods, but no connection of pg's, and other results.
const isClientClass = (Client: unknown): boolean =>
  hasMethods((Client as { prototype?: unknown } | undefined)?.prototype, '_attachListeners');
export const isClient = (value: unknown): value is PgClient =>
  hasMethods(value, 'query') && isClientClass(value.constructor);
export const isPool = (value: unknown): value is PgPool =>
  hasMethods(value, 'connect', 'Client') && Array.isArray(value._clients) && isClientClass(value.Client);
export const isModule = (value: unknown): value is PgModule =>
  hasMethods(value, 'Client', 'Pool') && isClientClass(value.Client);

export function trackPool(pool: PgPool, options: TrackerOptions): Tracked {
  const known = trackingOf(pool);
  if (known) return known;
  const { connect, Client: Base } = pool;
  const tracked = new TrackedPool('postgres', options, {
    isClosed: () => pool.ending,
    async borrow(use) {
      const client = (await pool.connect()) as PgClient & { release(): void };
      // A client that is lent and has no listener would crash the process if the server went away.
      const ignore = (): void => undefined;
      client.on('error', ignore);
      try {
        await use(client);
      } finally {
        client.off('error', ignore).release();
      }
    },
  });
  for (const client of pool._clients) trackClient(client, () => tracked);
  pool.Client = class Client extends Base {
    constructor(...args: unknown[]) {
      super(...args);
      trackClient(this, () => tracked);
    }
  };
  pool.connect = (callback?: Method) => {
    const bound = callback && inThisContext(callback);
    // A connection outlives the request that made the pool open it, and must not carry its context on.
    return runOutside(() => connect.call(pool, bound) as unknown);
  };
  return register(pool, { pool: tracked, report: tracked.report, identity: tracked.identity });
}

export function trackModule(pg: PgModule, options: TrackerOptions): PgModule {
  const made = new TrackedModule('postgres', options);
  const poolFor = ({ connectionParameters: { host, port, database, user } }: PgClient): TrackedPool =>
    made.poolFor([host, port, database, user]);

  class Client extends pg.Client {
    constructor(...args: unknown[]) {
      super(...args);
      made.add(trackClient(this, () => poolFor(this)).pool);
    }
  }
  class Pool extends pg.Pool {
    constructor(...args: unknown[]) {
      super(...args);
      made.add(trackPool(this, options).pool);
    }
  }
  // Without `native`, TypeORM keeps to these classes even where pg-native is installed.
  const copy = { ...pg, Client, Pool, native: null };
  return addMethods('default' in copy ? Object.assign(copy, { default: copy }) : copy, made.report);
}
