import type { Cdn } from '@x/cache-core';
import { required, warnOfSurplus } from '@x/cache-core/internal';
import {
  anId,
  type Answer,
  aServerUrl,
  checkWithToken,
  PURGE_RULES,
  type PurgeOptions,
  sendPurge,
} from './request.js';

export interface FastlyOptions extends PurgeOptions {
  /** The id of the service. */
  serviceId: string;
  /** An API token with the `purge_select` scope. */
  token: string;
  /** Where the API is. Default: `'https://api.fastly.com'`. */
  baseUrl?: string;
}

const RULES = { serviceId: required(anId), baseUrl: aServerUrl, ...PURGE_RULES };

/** A purge is answered with an id for each key, and a failure with `msg` and `detail`, or with `errors`. */
function problemIn({ json }: Answer): string | undefined {
  const { msg, detail, errors, status = 'ok' } = json;
  if (Object.keys(json).length === 0) return 'no purge is confirmed';
  return (msg ?? errors) || status !== 'ok' ? JSON.stringify({ msg, detail, errors }) : undefined;
}

/**
 * Fastly, by its API for purging several surrogate keys.
 *
 * @example
 * const cache = createCache({ cdn: fastly({ serviceId, token }) });
 */
export function fastly(options: FastlyOptions): Cdn {
  warnOfSurplus('fastly()', arguments, 1);
  checkWithToken('fastly()', options, RULES);
  const { serviceId, token, baseUrl = 'https://api.fastly.com', ...timing } = options;
  const url = `${baseUrl.replace(/\/$/, '')}/service/${serviceId}/purge`;
  const headers = { 'Fastly-Key': token, 'Content-Type': 'application/json', Accept: 'application/json' };
  return {
    name: 'Fastly',
    header: 'Surrogate-Key',
    maxHeaderSize: 16_000,
    honoursVary: true,
    maxKeysPerPurge: 256,
    purge: (keys, signal) =>
      sendPurge(url, {
        method: 'POST',
        headers,
        body: JSON.stringify({ surrogate_keys: keys }),
        signal,
        token,
        problemIn,
      }),
    ...timing,
  };
}
