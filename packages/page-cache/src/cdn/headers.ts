import type { ServerResponse } from 'node:http';
import type { Cdn } from '@x/cache-core';
import type { Reason } from '@x/cache-core/internal';
import {
  appHeader,
  browserPolicyOf,
  cspNonces,
  linesOf,
  parseCacheControl,
  privatePolicy,
  setOwnHeader,
} from '@x/cache-core/internal/web';
import { addVary } from '../page/page.js';

// The response headers by which a page is offered to a CDN, or kept from it.

const FORBIDDING = ['private', 'no-store', 'no-cache'];
const LONGEST_LIFETIME = 365 * 86_400_000;

const lifetimeHeaderOf = (cdn: Cdn): string => cdn.lifetimeHeader ?? 'Surrogate-Control';

/** A CDN obeys these rather than `Cache-Control`. */
const targetedHeaders = (cdn: Cdn): string[] => [
  'CDN-Cache-Control',
  'Surrogate-Control',
  lifetimeHeaderOf(cdn),
];

/** Why the final headers forbid an offer, if they do. */
export function reasonInHeaders(res: ServerResponse, cdn: Cdn): Reason | undefined {
  if (res.hasHeader('set-cookie')) return 'cdn-cookie';
  if (cspNonces(res).length > 0) return 'cdn-hole';
  // The `no-cache` that `httpCache` sends by default is for browsers, which no purge reaches.
  const sent = res.getHeader('cache-control');
  const isDefault = sent === browserPolicyOf(res)?.anonymous && !parseCacheControl(sent).has('private');
  const values = [
    isDefault ? appHeader(res, 'cache-control') : sent,
    ...targetedHeaders(cdn).map((name) => res.getHeader(name)),
  ];
  const directives = parseCacheControl(values.flatMap(linesOf));
  return FORBIDDING.some((name) => directives.has(name)) ? 'cdn-private' : undefined;
}

/** The lifetime that the app itself has given for shared caches, in milliseconds. */
function ownLifetime(res: ServerResponse, cdn: Cdn): number {
  const given = [
    parseCacheControl(res.getHeader('cache-control')).get('s-maxage'),
    ...targetedHeaders(cdn).map((name) => parseCacheControl(res.getHeader(name)).get('max-age')),
  ];
  return Math.min(
    ...given.map((seconds) => (seconds === undefined ? Infinity : Number(seconds) * 1000 || 0)),
  );
}

export interface Terms {
  readonly keys: readonly string[];
  /** In milliseconds. */
  readonly lifetime: number;
  readonly vary: readonly string[];
}

/** Offers the response, unless the terms don't fit its headers. */
export function setOfferHeaders(
  res: ServerResponse,
  cdn: Cdn,
  { keys, lifetime, vary }: Terms,
): Reason | undefined {
  // Keys of the app's own are kept, for the purges that it sends itself.
  const list = [...linesOf(res.getHeader(cdn.header)), ...new Set(keys)].join(cdn.separator ?? ' ');
  if (list.length > cdn.maxHeaderSize) return 'cdn-keys';
  const seconds = Math.floor(Math.min(lifetime, ownLifetime(res, cdn), LONGEST_LIFETIME) / 1000);
  if (seconds < 1) return 'cdn-outdated';
  setOwnHeader(res, cdn.header, list);
  setOwnHeader(res, lifetimeHeaderOf(cdn), `max-age=${seconds}`);
  if (vary.length > 0) addVary(res, vary.join(', '));
  return undefined;
}

/** Makes the response `private`, and gives the reason in `Cache-Status`, unless that has one already. */
export function setRefusalHeaders(res: ServerResponse, cdn: Cdn, reason: Reason): void {
  setOwnHeader(res, 'Cache-Control', privatePolicy(res.getHeader('cache-control')));
  for (const name of targetedHeaders(cdn)) if (res.hasHeader(name)) setOwnHeader(res, name, undefined);
  const status = String(res.getHeader('cache-status'));
  if (/x-cache;(?![^,]*detail=)[^,]*$/.test(status))
    setOwnHeader(res, 'Cache-Status', `${status}; detail=${reason}`);
}
