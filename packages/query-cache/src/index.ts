import './release.js';

export type { CachedKnex } from './adapters/knex/types.js';
export type { QueryCacheOptions } from './options.js';
export { queryCache } from './query-cache.js';
