import type { Cache, Duration } from '@x/cache-core';
import {
  aBoolean,
  aCache,
  aDuration,
  aName,
  either,
  isObject,
  names,
  rule,
  type Rules,
} from '@x/cache-core/internal';
import type { Names } from './names.js';

/** The options of `createParams()`. */
export interface ParamsOptions<Defaults extends object = object> {
  /** The table's name, with or without a schema. Default: `'app_params'`. */
  table?: string;
  /** Whether a missing table is created. Default: `true`. */
  autoCreateTable?: boolean;
  /** Parameters to load at start-up. Missing ones are passed over. Default: none. */
  preload?: Names;
  /** Whether all parameters are loaded at start-up. Default: `false`. */
  autoLoad?: boolean;
  /** Whether `perPage` and `perpage` are two names. Default: `false`. */
  caseSensitive?: boolean;
  /** The values of parameters that the table lacks. They also give TypeScript the types. Default: none. */
  defaults?: Defaults;
  /** Where loaded parameters are kept. Give pages the same cache. Default: the knex's query cache, or else memory. */
  cache?: Cache;
  /** How long a loaded parameter is kept, and so how long an edit by hand goes unseen. Default: 60 seconds. */
  duration?: Duration;
}

export const PARAMS_RULES: Rules = {
  table: aName,
  autoCreateTable: aBoolean,
  preload: either(
    names,
    rule('comma-separated text', (value) => typeof value === 'string'),
  ),
  autoLoad: aBoolean,
  caseSensitive: aBoolean,
  defaults: rule('an object of values by name', isObject),
  cache: aCache,
  duration: aDuration,
};
