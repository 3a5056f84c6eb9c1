export { createParams } from './create-params.js';
export type { ParamsOptions } from './options.js';
export type { Params } from './params.js';
