import { once } from 'node:events';
import { type Cache, createCache, memoryStore } from '@x/cache-core';
import { redisStore } from '@x/cache-core/redis';
import { createParams, type Params } from '@x/db-params';
import { type CachedKnex, queryCache } from '@x/query-cache';
import { Redis } from 'ioredis';
import { DEFAULT_SETTINGS, type Settings } from './data/settings.js';
import { openSqlite } from './data/sqlite.js';
import { databaseFile, redisUrl } from './environment.js';

export interface Services {
  readonly cache: Cache;
  readonly db: CachedKnex;
  readonly settings: Params<Settings>;
  close(): Promise<void>;
}

async function connectRedis(url: string): Promise<Redis> {
  const redis = new Redis(url);
  redis.on('error', (error) => console.error(`Redis: ${error.message}`));
  // A Redis that is down costs only misses, so the blog starts either way.
  await once(redis, 'ready', { signal: AbortSignal.timeout(2000) }).catch(() => undefined);
  return redis;
}

export async function openServices(): Promise<Services> {
  const redis = redisUrl ? await connectRedis(redisUrl) : undefined;
  const cache = createCache({
    store: redis ? redisStore(redis) : memoryStore(),
    keyPrefix: `blog:${databaseFile}`,
    // The default, 250 ms, suits a server. A laptop that is busy compiling needs longer.
    timeout: '1s',
  });
  // From here on, a write invalidates every query, fragment and page that has read its rows.
  const db = queryCache(openSqlite(databaseFile), { cache, ignoreTables: ['sessions'] });
  const settings = await createParams(db, { cache, defaults: DEFAULT_SETTINGS });

  async function close(): Promise<void> {
    await cache.close();
    await db.destroy();
    redis?.disconnect();
  }
  return { cache, db, settings, close };
}
