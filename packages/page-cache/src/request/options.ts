import { type IncomingMessage, METHODS, type ServerResponse } from 'node:http';
import type { Cache } from '@x/cache-core';
import {
  aBoolean,
  aCache,
  aFunction,
  aSize,
  either,
  isObject,
  listOf,
  names,
  oneOf,
  required,
  rule,
  type Rules,
} from '@x/cache-core/internal';
import {
  FILTER_RULES,
  type FilterOptions,
  REQUEST_ENTRY_RULES,
  type RequestEntryOptions,
  someInputs,
  VARY_RULES,
  type VaryOptions,
} from '@x/cache-core/internal/web';
import type { CdnOptions } from './cdn-options.js';

export interface PageCacheOptions<Req = IncomingMessage, Res = ServerResponse, Data = unknown>
  extends Omit<RequestEntryOptions<Req>, 'duration'>, VaryOptions<Req>, FilterOptions {
  /** Where the pages are kept. */
  cache: Cache;
  /**
   * How long a page is fresh. With `'headers'`, each response's own headers decide that, and whether it is
   * stored, as in a shared cache by RFC 9111. Default: 60 seconds.
   */
  duration?: RequestEntryOptions<Req>['duration'] | 'headers';
  /**
   * Lets requests with credentials in. With `'auto'`, a page is keyed by whatever it reads of the visitor. With
   * `true`, it may depend on the visitor only through its variations and holes. Default: `false`.
   */
  shared?: boolean | 'auto';
  /** Reads that don't go into the key, such as `['req.startedAt', 'locals.year', 'header.user-agent']`. Default: none. */
  ignoreInputs?: readonly string[];
  /** The methods that are cached. One with a body needs `variations`. Default: `['GET', 'HEAD']`. */
  methods?: readonly string[];
  /** The statuses that are stored. Default: `[200]`, or all with `duration: 'headers'`. */
  statuses?: readonly number[];
  /** Which of the handler's headers are stored, besides those that the body needs. Default: `true`, all. */
  cacheHeaders?: boolean | readonly string[];
  /** The handler's cookies that are stored and sent to everyone. Any other stops a page being stored. Default: `false`. */
  cacheCookies?: boolean | readonly string[];
  /** More cookies that are not credentials. A final `*` stands for any ending. Default: none. */
  ignoreCookies?: readonly string[];
  /** Query parameters that are left out of the key. A final `*` stands for any ending. Default: none. */
  ignoreParams?: readonly string[];
  /** More request headers that are credentials. Default: none. */
  credentialHeaders?: readonly string[];
  /** Whether hits are sent as gzip or brotli, compressed once per entry. Default: `true`. */
  compress?: boolean;
  /** The largest body that is stored, in bytes or as text such as `'512kb'`. Default: 5 MB. */
  maxBodySize?: number | string;
  /** Whether reads of the user, the session and the cookies count as inputs. Default: `true`. */
  leakGuard?: boolean;
  /** Offers guests' pages to the cache's CDN. Its hits skip all middleware, so anyone may then see these routes. Default: none. */
  cdn?: CdnOptions | undefined;
  /**
   * Never serves from the cache. It stores pages, counts the hits that it would have had, and compares each with
   * the fresh response. A difference is a `mismatch` event. Default: `false`.
   */
  shadow?: boolean;
  /**
   * The share of hits, from 0 to 1, that are rendered afresh and compared. The client gets the fresh response. A
   * difference is a `mismatch` event, and replaces the page. Default: 0.
   */
  verify?: number;
  /** Called when a page's headers are final. `false` keeps it from being stored; other data is stored with it. */
  beforeCacheResponse?: (req: Req, res: Res) => Data | false | void | Promise<Data | false | void>;
  /** Called on a hit, before it is sent, with a copy of what `beforeCacheResponse` gave. */
  afterRestoreResponse?: (req: Req, res: Res, data: Data) => unknown;
}

const aMethod = rule('', (value) => typeof value === 'string' && METHODS.includes(value.toUpperCase()));
const aStatus = rule(
  '',
  (value) => Number.isInteger(value) && /^[2-5]\d\d$/.test(String(value)) && value !== 206 && value !== 304,
);

export const PAGE_RULES = {
  cache: required(aCache),
  ...REQUEST_ENTRY_RULES,
  duration: either(REQUEST_ENTRY_RULES.duration, oneOf('headers')),
  ...VARY_RULES,
  ...FILTER_RULES,
  shared: either(aBoolean, oneOf('auto')),
  ignoreInputs: someInputs,
  methods: listOf("a list of HTTP methods, such as ['GET', 'HEAD']", aMethod),
  statuses: listOf('a list of statuses from 200 to 599, other than 206 and 304', aStatus),
  cacheHeaders: either(aBoolean, names),
  cacheCookies: either(aBoolean, names),
  ignoreCookies: names,
  ignoreParams: names,
  credentialHeaders: names,
  compress: aBoolean,
  maxBodySize: aSize,
  leakGuard: aBoolean,
  shadow: aBoolean,
  verify: rule(
    'a share from 0 to 1, such as 0.01',
    (value) => typeof value === 'number' && value >= 0 && value <= 1,
  ),
  cdn: rule("an object, such as { duration: '1d' }", isObject),
  beforeCacheResponse: aFunction,
  afterRestoreResponse: aFunction,
} satisfies Rules;
