export type { CachedKnex } from './cached-knex.js';
export type { QueryCacheOptions } from './options.js';
export { queryCache } from './query-cache.js';
