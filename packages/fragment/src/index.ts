import { joinRelease } from '@x/cache-core/internal';

export { type Raw, raw } from '@x/cache-core/internal/web';
export { fragment, partial } from './cache/fragment.js';
export { renderView } from './cache/view-call.js';
export type { FragmentCacheOptions, FragmentOptions, HoleFunction, Holes } from './cache/options.js';
export { fragmentCache } from './middleware.js';
export { dynamic } from './templates/dynamic.js';

// eslint-disable-next-line @typescript-eslint/no-require-imports -- it lies outside the compiler's root
joinRelease(require('../package.json'));
