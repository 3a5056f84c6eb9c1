import { checkOptions, describe, isObject } from '../../foundation/check.js';
import { aSize, bytesOf, type Size } from '../../foundation/size.js';
import { warnOfSurplus } from '../../foundation/surplus.js';
import { hashSlotOf } from '../../storage/hash-slots.js';
import type { Store } from '../../storage/store.js';
import type { OriginStore } from '../tiered/origin.js';
import type { Client } from './client.js';
import { Connection } from './connection.js';
import { FailoverClient } from './failover.js';
import { fromIoredis, isIoredis } from './io-redis.js';
import { clear, usage } from './maintenance.js';
import { fromNodeRedis, isNodeRedis } from './node-redis.js';
import { BatchedReads, readValues } from './reads.js';
import { RedisSubscription } from './subscription.js';
import { Writes } from './writes.js';

/** A `Redis` or a `Cluster` of ioredis 5 or 6. It is described by its shape, so that either fits. */
export interface RedisClient {
  readonly status: string;
  readonly isCluster: boolean;
  callBuffer(command: string, ...args: never[]): unknown;
  sendCommand(command: never): unknown;
}

/** What `createClient()`, `createCluster()` or `createSentinel()` of node-redis 4, 5 or 6 gives. */
export interface NodeRedisClient {
  readonly isOpen: boolean;
  sendCommand(...args: never[]): unknown;
}

export interface RedisStoreOptions {
  /** The largest item that is stored. Redis answers nobody else while it copies one. Default: 32 MB. */
  maxItemSize?: Size;
}

function nameOf(value: unknown): string {
  // A URL may hold a password, so it is not repeated.
  if (typeof value === 'string') return 'a string. Pass new Redis(url)';
  if (typeof value === 'function') return 'a class or function. Pass an instance';
  if (!isObject(value)) return describe(value);
  if (typeof value.then === 'function') return 'a promise. Await it';
  if ('idleClients' in value) return 'a pool, whose commands overtake each other. Pass createClient()';
  return 'send_command' in value && 'duplicate' in value ? 'a client of an older version' : describe(value);
}

function adapterFor(client: unknown): Client {
  if (isIoredis(client)) return fromIoredis(client);
  if (isNodeRedis(client)) return fromNodeRedis(client);
  throw new TypeError(
    'redisStore(): the client must be a Redis or Cluster of ioredis 5 or 6, or one of node-redis 4, 5 or 6, ' +
      `but got ${nameOf(client)}`,
  );
}

/**
 * A store in Redis, on your own client of ioredis or node-redis: a single server, Sentinel or Cluster.
 * Closing the cache leaves the client open.
 *
 * @example
 * createCache({ store: redisStore(new Redis(process.env.REDIS_URL)), keyPrefix: 'shop' });
 */
export function redisStore(client: RedisClient | NodeRedisClient, options: RedisStoreOptions = {}): Store {
  warnOfSurplus('redisStore()', arguments, 2);
  const adapter = adapterFor(client);
  const connection = new Connection(adapter.topology === 'single' ? new FailoverClient(adapter) : adapter);
  checkOptions('redisStore()', options, { maxItemSize: aSize });
  const writes = new Writes(connection, bytesOf(options.maxItemSize ?? '32mb'));
  const values = new BatchedReads((keys) => readValues(connection, keys));

  const store: OriginStore = {
    name: 'redis',
    pipelined: true,
    slotOf: adapter.topology === 'cluster' ? (key) => hashSlotOf(connection.prefix + key) : undefined,
    get: (keys) => values.read(keys),
    set: (items) => writes.set(items),
    swap: (items) => writes.swap(items),
    delete: (keys) => writes.delete(keys),
    increment: (key, initial) => writes.increment(key, initial),
    clear: (prefix) => clear(connection, prefix),
    usage: () => usage(connection),
    abandonWrites: (timeout) => connection.abandonWrites(timeout),
    close: () => connection.client.close?.(),
    origin: { subscribe: (listener) => new RedisSubscription(connection, listener) },
  };
  return store;
}
