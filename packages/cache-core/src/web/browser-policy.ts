import type { ServerResponse } from 'node:http';
import { credentialsOf } from './credentials.js';
import { appHeader, type HeaderValue, linesOf, setOwnHeader } from './own-headers.js';
import { isObservable, onFinalHeaders } from './response-patch.js';

/** The `Cache-Control` for a response whose handler sets none. `null` stands for no header. */
export interface BrowserPolicy {
  readonly anonymous: string | null;
  /** For a request with credentials, or a response that sets a cookie. */
  readonly personal: string | null;
  /**
   * Whether the app chose `anonymous` to forbid caching. A page cache then obeys it as if the handler had set
   * it.
   */
  readonly forbidsStoring?: boolean;
}

const POLICY = Symbol.for('x-cache.browser-policy');
type Tracked = ServerResponse & { [POLICY]?: BrowserPolicy };

const POLICY_RANK = 1;
const PRIVACY_RANK = 2;
/** The rank of a listener for the final headers that must see `Cache-Control` as it is sent. */
export const AFTER_BROWSER_POLICIES = 3;
const DIRECTIVE = /(?:[^,"]|"[^"]*"?)+/g;
const ABOUT_SHARING = /^(?:public|private|s-maxage|proxy-revalidate)\s*(?:=|$)/i;
/** A CDN obeys these rather than `Cache-Control`. */
const CDN_HEADERS = ['CDN-Cache-Control', 'Surrogate-Control'];

/**
 * Whether a status may get a lifetime. A guest's cached redirect to the log-in page would outlast logging in.
 */
export const isLasting = (status: number): boolean => status < 400 && ![302, 303, 307].includes(status);

/** The same policy, for the visitor's own browser only. */
export function privatePolicy(cacheControl: HeaderValue): string {
  if (cacheControl === undefined) return 'private';
  const directives = (linesOf(cacheControl).join(',').match(DIRECTIVE) ?? []).map((each) => each.trim());
  return ['private', ...directives.filter((each) => each !== '' && !ABOUT_SHARING.test(each))].join(', ');
}

/** Sends the response as `private`, whatever the app and other middleware say. */
export function keepPrivate(res: ServerResponse): void {
  const makePrivate = (): void => {
    setOwnHeader(res, 'Cache-Control', privatePolicy(res.getHeader('cache-control')));
    for (const name of CDN_HEADERS) if (res.hasHeader(name)) setOwnHeader(res, name, undefined);
  };
  // Also now, in case a server has replaced `writeHead` and the final headers go unseen.
  if (!res.headersSent && res.hasHeader('cache-control')) makePrivate();
  onFinalHeaders(res, makePrivate, PRIVACY_RANK);
}

export function browserPolicyOf(res: Tracked): BrowserPolicy | undefined {
  return res[POLICY];
}

/** Chooses from `policy` once the headers are final. A later call replaces it, and an error gets none. */
export function setBrowserPolicy(res: Tracked, policy: BrowserPolicy): void {
  const apply = (): void => {
    if (!isLasting(res.statusCode) || appHeader(res, 'cache-control') !== undefined) return;
    const personal =
      !isObservable(res) || res.hasHeader('set-cookie') || credentialsOf(res.req) !== undefined;
    const chosen = res[POLICY]?.[personal ? 'personal' : 'anonymous'];
    if (res[POLICY]?.forbidsStoring) res.setHeader('Cache-Control', res[POLICY].anonymous ?? '');
    if (chosen) setOwnHeader(res, 'Cache-Control', chosen);
  };
  if (!res[POLICY]) onFinalHeaders(res, apply, POLICY_RANK);
  res[POLICY] = policy;
}
