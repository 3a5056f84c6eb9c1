import type { Cdn } from '@x/cache-core';
import { aBoolean, required, warnOfSurplus } from '@x/cache-core/internal';
import {
  anId,
  type Answer,
  aServerUrl,
  checkWithToken,
  PURGE_RULES,
  type PurgeOptions,
  sendPurge,
} from './request.js';

export interface CloudflareOptions extends PurgeOptions {
  /** The id of the zone. */
  zoneId: string;
  /** An API token with the Cache Purge permission. */
  token: string;
  /** Your word that a cache rule bypasses the cache for every request with credentials. Default: `false`. */
  bypassesCredentials?: boolean;
  /** Where the API is. Default: `'https://api.cloudflare.com/client/v4'`. */
  baseUrl?: string;
}

const RULES = { zoneId: required(anId), bypassesCredentials: aBoolean, baseUrl: aServerUrl, ...PURGE_RULES };

const problemIn = ({ json }: Answer): string | undefined =>
  json.success === true ? undefined : (JSON.stringify(json.errors) ?? 'no purge is confirmed');

/**
 * Cloudflare, by its API for purging cache tags. Its cache ignores `Vary` by default.
 *
 * @example
 * const cache = createCache({ cdn: cloudflare({ zoneId, token }) });
 */
export function cloudflare(options: CloudflareOptions): Cdn {
  warnOfSurplus('cloudflare()', arguments, 1);
  checkWithToken('cloudflare()', options, RULES);
  const { zoneId, token, baseUrl = 'https://api.cloudflare.com/client/v4', ...rest } = options;
  const url = `${baseUrl.replace(/\/$/, '')}/zones/${zoneId}/purge_cache`;
  const headers = { Authorization: `Bearer ${token}`, 'Content-Type': 'application/json' };
  return {
    name: 'Cloudflare',
    header: 'Cache-Tag',
    separator: ',',
    // The limit is 16 KB, which Cloudflare equates with about 1,000 tags. This keeps within both.
    maxHeaderSize: 11_000,
    lifetimeHeader: 'Cloudflare-CDN-Cache-Control',
    maxKeysPerPurge: 100,
    purge: (keys, signal) =>
      sendPurge(url, {
        method: 'POST',
        headers,
        body: JSON.stringify({ tags: keys }),
        signal,
        token,
        problemIn,
      }),
    ...rest,
  };
}
