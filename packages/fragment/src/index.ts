export { type Raw, raw } from '@x/cache-core/internal';
export { dynamic } from './dynamic.js';
export { fragment } from './fragment.js';
export { fragmentCache } from './middleware.js';
export type { FragmentCacheOptions, FragmentOptions, HoleFunction } from './options.js';
export { partial } from './partial.js';
