import type { ServerResponse } from 'node:http';
import { type HeaderValue, linesOf } from './own-headers.js';

const NONCE = /'nonce-([^'\s]+)'/gi;

export function noncesIn(policy: HeaderValue): string[] {
  if (policy === undefined) return [];
  return linesOf(policy).flatMap((line) => Array.from(line.matchAll(NONCE), (match) => match[1] as string));
}

/** The nonces in the response's Content Security Policy. */
export function cspNonces(res: ServerResponse): string[] {
  return [
    ...noncesIn(res.getHeader('content-security-policy')),
    ...noncesIn(res.getHeader('content-security-policy-report-only')),
  ];
}

/** The directives that can govern a `<script>` element. The first that a policy has decides (CSP 3 §6.8.3). */
const FOR_SCRIPTS = ['script-src-elem', 'script-src', 'default-src'];
const OVERRIDES_UNSAFE_INLINE = /^'(?:nonce-|sha\d+-|strict-dynamic')/i;

function policyAllows(policy: string, nonce: string | undefined): boolean {
  const directives = policy.split(';').map((directive) => directive.trim().split(/\s+/));
  const named = (name: string): string[] | undefined =>
    directives.find(([first]) => first?.toLowerCase() === name);
  if (named('sandbox')?.includes('allow-scripts') === false) return false;
  const sources = FOR_SCRIPTS.map(named).find(Boolean);
  if (!sources || (nonce && noncesIn(sources).includes(nonce))) return true;
  return (
    sources.includes("'unsafe-inline'") && !sources.some((source) => OVERRIDES_UNSAFE_INLINE.test(source))
  );
}

/** Whether every policy that the response enforces lets an inline script with this nonce run. */
export function allowsInlineScript(res: ServerResponse, nonce: string | undefined): boolean {
  const policies = linesOf(res.getHeader('content-security-policy')).flatMap((line) => line.split(','));
  return policies.every((policy) => policyAllows(policy, nonce));
}
