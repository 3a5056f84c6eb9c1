import { joinRelease } from '@x/cache-core/internal';

export { createParams } from './create-params.js';
export type { ParamsOptions } from './options.js';
export type { Params } from './params.js';

// eslint-disable-next-line @typescript-eslint/no-require-imports -- it lies outside the compiler's root
joinRelease(require('../package.json'));
