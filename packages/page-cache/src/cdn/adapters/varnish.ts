import type { Cdn } from '@x/cache-core';
import { aSize, bytesOf, checkOptions, listOf, required, rule, warnOfSurplus } from '@x/cache-core/internal';
import { type Answer, aServerUrl, PURGE_RULES, type PurgeOptions, sendPurge } from './request.js';

export interface VarnishOptions extends PurgeOptions {
  /** Every Varnish server, each by its own address. */
  urls: readonly string[];
  /** The longest list of keys for one page. It must be under the servers' `http_resp_hdr_len`. Default: 8000. */
  maxHeaderSize?: number | string;
}

const someUrls = listOf("a list of one or more URLs, such as ['http://127.0.0.1:6081']", aServerUrl);

const RULES = {
  urls: required(rule(someUrls.takes, (value) => someUrls.accepts(value) && (value as []).length > 0)),
  maxHeaderSize: aSize,
  ...PURGE_RULES,
};

// A Varnish with another VCL hands the request to the app, which may well answer 200.
const problemIn = ({ headers }: Answer): string | undefined =>
  headers.has('xkey-purged') ? undefined : "it must run x-cache's VCL, with this address among the purgers";

/**
 * Varnish, with the `xkey` module and the VCL in `@x/page-cache/varnish.vcl`.
 *
 * @example
 * const cache = createCache({ cdn: varnish({ urls: ['http://127.0.0.1:6081'] }) });
 */
export function varnish(options: VarnishOptions): Cdn {
  warnOfSurplus('varnish()', arguments, 1);
  checkOptions('varnish()', options, RULES);
  const { urls, maxHeaderSize = 8000, ...timing } = options;
  return {
    name: 'Varnish',
    header: 'xkey',
    maxHeaderSize: bytesOf(maxHeaderSize),
    honoursVary: true,
    // They go in one request header, which may have 8 KB by default.
    maxKeysPerPurge: 700,
    purge: urls.map(
      (url) => (keys, signal) =>
        sendPurge(url, { method: 'PURGE', headers: { xkey: keys.join(' ') }, signal, problemIn }),
    ),
    ...timing,
  };
}
