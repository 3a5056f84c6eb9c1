import { joinRelease } from '@x/cache-core/internal';

export { httpCache } from './http-cache.js';
export type { HttpCacheOptions } from './options.js';

// eslint-disable-next-line @typescript-eslint/no-require-imports -- it lies outside the compiler's root
joinRelease(require('../package.json'));
