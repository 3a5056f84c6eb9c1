export type { PageCacheOptions } from './options.js';
export { pageCache } from './page-cache.js';
export { purgePage } from './purge.js';
