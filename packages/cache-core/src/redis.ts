export {
  type NodeRedisClient,
  type RedisClient,
  redisStore,
  type RedisStoreOptions,
} from './stores/redis/redis-store.js';
