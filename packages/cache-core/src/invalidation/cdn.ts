import {
  aBoolean,
  aCount,
  aFunction,
  aName,
  checkOptions,
  either,
  isObject,
  listOf,
  required,
  rule,
} from '../foundation/check.js';
import { aTimeout } from '../foundation/duration.js';

/**
 * Removes every page that has one of the keys, and rejects if it can't. An error may have `retryAfter`, the
 * milliseconds for which no purge is to be sent. `signal` aborts at the time-out.
 */
export type Purge = (keys: readonly string[], signal: AbortSignal) => Promise<unknown>;

/** A CDN or a reverse proxy that can purge pages by their surrogate keys. */
export interface Cdn {
  /** Names it in errors. */
  readonly name: string;
  /** The response header for a page's keys. Each is ten lower-case letters and digits. */
  readonly header: string;
  /** What stands between the keys in that header. Default: a space. */
  readonly separator?: string | undefined;
  /** The longest value of that header that the CDN takes whole, in bytes. */
  readonly maxHeaderSize: number;
  /** The response header for a `max-age` that only the CDN obeys. Default: `'Surrogate-Control'`. */
  readonly lifetimeHeader?: string | undefined;
  /** Whether it keeps a copy for each value of the request headers in `Vary`. Default: `false`. */
  readonly honoursVary?: boolean | undefined;
  /** Whether a rule there sends every request with credentials past its cache. Default: `false`. */
  readonly bypassesCredentials?: boolean | undefined;
  /** The most keys that one call of `purge` is given. */
  readonly maxKeysPerPurge: number;
  /** One function, or one for each server. A server that fails holds no other back. */
  readonly purge: Purge | readonly Purge[];
  /** How long a purge is awaited, in milliseconds or as text. Default: 2000. */
  readonly timeout?: number | string | undefined;
  /** How long after a purge it is sent a second time, in milliseconds or as text. Default: 1000. */
  readonly repeatAfter?: number | string | undefined;
}

const aHeaderName = rule(
  'the name of a header',
  (value) => typeof value === 'string' && /^[\w-]+$/.test(value),
);
const someFunctions = listOf('a list of functions that is not empty', aFunction);

const CDN_RULES = {
  name: required(aName),
  header: required(aHeaderName),
  separator: rule(
    'spaces or punctuation',
    (value) => typeof value === 'string' && /^[ -/:-@|]+$/.test(value),
  ),
  maxHeaderSize: required(aCount),
  lifetimeHeader: aHeaderName,
  honoursVary: aBoolean,
  bypassesCredentials: aBoolean,
  maxKeysPerPurge: required(aCount),
  purge: required(
    either(
      aFunction,
      rule(someFunctions.takes, (value) => someFunctions.accepts(value) && (value as []).length > 0),
    ),
  ),
  timeout: aTimeout,
  repeatAfter: aTimeout,
};

export const aCdn = rule("an adapter, such as varnish() from '@x/page-cache/cdn'", isObject);

/** Throws for a missing or wrong field. An adapter may have others of its own. */
export function checkCdn(cdn: Cdn): void {
  const fields = Object.keys(CDN_RULES).map((name) => [name, cdn[name as keyof Cdn]]);
  checkOptions('createCache({ cdn })', Object.fromEntries(fields), CDN_RULES);
}
