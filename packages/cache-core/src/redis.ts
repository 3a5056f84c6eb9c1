export type { RedisClient } from './stores/redis/client.js';
export { redisStore, type RedisStoreOptions } from './stores/redis/redis-store.js';
