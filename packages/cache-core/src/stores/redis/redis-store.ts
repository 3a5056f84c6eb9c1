import { checkOptions } from '../../foundation/check.js';
import { aSize, bytesOf, type Size } from '../../foundation/size.js';
import type { Store } from '../../storage/store.js';
import type { OriginStore } from '../tiered/origin.js';
import { checkedClient, type RedisClient } from './client.js';
import { Connection } from './connection.js';
import { clear, usage } from './maintenance.js';
import { BatchedReads, readExpiring, readValues } from './reads.js';
import { RedisSubscription } from './subscription.js';
import { Writes } from './writes.js';

export interface RedisStoreOptions {
  /** The largest item that is stored. Redis answers nobody else while it copies one. Default: 32 MB. */
  maxItemSize?: Size;
}

/**
 * A store in Redis, on your own ioredis client: a single server, Sentinel or Cluster. Closing the
 * cache leaves the client open.
 *
 * @example
 * createCache({ store: redisStore(new Redis(process.env.REDIS_URL)), keyPrefix: 'shop' });
 */
export function redisStore(client: RedisClient, options: RedisStoreOptions = {}): Store {
  const connection = new Connection(checkedClient(client));
  checkOptions('redisStore()', options, { maxItemSize: aSize });
  const writes = new Writes(connection, bytesOf(options.maxItemSize ?? '32mb'));
  const values = new BatchedReads((keys) => readValues(connection, keys));
  const expiring = new BatchedReads((keys) => readExpiring(connection, keys));

  const store: OriginStore = {
    name: 'redis',
    pipelined: true,
    get: (keys) => values.read(keys),
    set: (items) => writes.set(items),
    swap: (items) => writes.swap(items),
    delete: (keys) => writes.delete(keys),
    increment: (key, initial) => writes.increment(key, initial),
    clear: (prefix) => clear(connection, prefix),
    usage: () => usage(connection),
    abandonWrites: () => connection.abandonWrites(),
    origin: {
      read: (keys) => expiring.read(keys),
      subscribe: (listener) => new RedisSubscription(connection, listener),
    },
  };
  return store;
}
