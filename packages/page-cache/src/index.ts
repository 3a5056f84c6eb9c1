import { joinRelease } from '@x/cache-core/internal';

export { inspectPage, type PageInspection } from './inspect.js';
export type { PageCacheOptions } from './request/options.js';
export { pageCache } from './page-cache.js';
export { purgePage } from './purge.js';

// eslint-disable-next-line @typescript-eslint/no-require-imports -- it lies outside the compiler's root
joinRelease(require('../package.json'));
