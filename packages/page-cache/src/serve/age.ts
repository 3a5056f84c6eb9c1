import type { ServerResponse } from 'node:http';
import {
  AFTER_BROWSER_POLICIES,
  browserPolicyOf,
  onFinalHeaders,
  setOwnHeader,
} from '@x/cache-core/internal/web';
import { formatAge } from '../rfc/times.js';

export const LIFETIME_HEADERS: ReadonlySet<string> = new Set([
  'cache-control',
  'cdn-cache-control',
  'surrogate-control',
]);

/** With no hook on the response, its headers are final already. */
export const mayGainHeaders = (res: ServerResponse): boolean =>
  Object.hasOwn(res, 'writeHead') || browserPolicyOf(res) !== undefined;

/** Without `Age`, each hit would start a `max-age` again (RFC 9111 §4.2.3), whoever has set that. */
export function declareAge(res: ServerResponse, storedAt: number): void {
  const residence = Date.now() - storedAt;
  if (residence < 1000) return;
  const givesLifetime = (name: string): boolean =>
    LIFETIME_HEADERS.has(name) && /max-?age/i.test(String(res.getHeader(name)));
  const declare = (): void => {
    if (!res.getHeaderNames().some(givesLifetime)) return;
    const upstream = Number(res.getHeader('age')) || 0;
    setOwnHeader(res, 'Age', formatAge(upstream * 1000 + residence));
  };
  if (mayGainHeaders(res)) onFinalHeaders(res, declare, AFTER_BROWSER_POLICIES);
  else declare();
}
