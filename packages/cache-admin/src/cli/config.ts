import type { Cache } from '@x/cache-core';

/** The part of what `queryCache()` returns that the command uses. */
export interface ConfiguredDatabase {
  refreshSchema(): Promise<unknown>;
}

/** What `x-cache.config.js` exports: this, a promise of it, or a function that gives either. */
export interface CommandConfig {
  /** The app's own caches, under the names that the command takes. Default: none. */
  caches?: Readonly<Record<string, Cache>>;
  /** What `queryCache()` returned, under the names that `flush-schema` takes. Default: none. */
  databases?: Readonly<Record<string, ConfiguredDatabase>>;
  /** What `createParams()` gives, or a function for it, which only the `params` commands call. Default: none. */
  params?: object;
}
