import type { IncomingMessage } from 'node:http';
import type { Duration, EntryOptions } from '@x/cache-core';
import { aBoolean, aFunction, either, ENTRY_RULES, type Rules } from '@x/cache-core/internal';
import { TRACKER_RULES, type TrackerOptions } from './adapters/options.js';

/**
 * The options of `queryCache()`. Those of an entry hold for every cached result, as an outermost block's
 * would. Tables go by their names in the database, with or without a schema.
 */
export interface QueryCacheOptions<Req extends IncomingMessage = IncomingMessage>
  extends TrackerOptions, EntryOptions {
  /** How long a result is kept, unless its query says otherwise. Default: 3600 seconds. */
  duration?: Duration;
  /**
   * Whether results are cached. A function is asked for each query that a request makes; outside requests
   * results are then cached. Reads tag and writes invalidate either way. Default: `true`.
   */
  enabled?: boolean | ((req: Req) => boolean | Promise<boolean>);
}

export const QUERY_CACHE_RULES: Rules = {
  ...TRACKER_RULES,
  ...ENTRY_RULES,
  enabled: either(aBoolean, aFunction),
};
