import { joinRelease } from '@x/cache-core/internal';

export type { CachedKnex } from './adapters/knex/types.js';
export type { QueryCacheOptions } from './options.js';
export { queryCache } from './query-cache.js';

// eslint-disable-next-line @typescript-eslint/no-require-imports -- it lies outside the compiler's root
joinRelease(require('../package.json'));
