import type { ServerResponse } from 'node:http';
import { type HeaderValue, linesOf } from './own-headers.js';

const NONCE = /'nonce-([^'\s]+)'/gi;

export function noncesIn(policy: HeaderValue): string[] {
  return linesOf(policy).flatMap((line) => Array.from(line.matchAll(NONCE), (match) => match[1] as string));
}

/** The nonces in the response's Content Security Policy. */
export function cspNonces(res: ServerResponse): string[] {
  return [
    ...noncesIn(res.getHeader('content-security-policy')),
    ...noncesIn(res.getHeader('content-security-policy-report-only')),
  ];
}
