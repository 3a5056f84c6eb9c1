import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { isCurrent, isWeak, parseCacheControl } from '@x/cache-core/internal/web';
import { hasOwnPolicy, listedVariants, withOwnPolicy } from './entity-tags.js';
import type { Validators } from './validators.js';

/** The copy that a client has. */
export interface ClientCopy {
  readonly etag: string | undefined;
  /** Whether it came with the handler's own `Cache-Control`. */
  readonly hasOwnPolicy: boolean;
}

/** Where preconditions don't apply (RFC 9110 §13.2.1). */
const WITHOUT_RESOURCE = ['CONNECT', 'OPTIONS', 'TRACE'];

/** Whether the client's copy is current (RFC 9110 §13.2.2). If so, the 304 names that very copy. */
export function currentCopy(headers: IncomingHttpHeaders, validators: Validators): ClientCopy | undefined {
  const etag = listedVariants(headers['if-none-match'], validators.etag)[0] ?? validators.etag;
  const lastModified = validators.dateDecides ? validators.lastModified : undefined;
  if (!etag && !lastModified) return undefined;
  // A reload asks for the whole response.
  if (
    !isCurrent(headers, { etag, lastModified }) ||
    parseCacheControl(headers['cache-control']).has('no-cache')
  )
    return undefined;
  return { etag, hasOwnPolicy: etag !== undefined && hasOwnPolicy(etag, validators.etag ?? '') };
}

/**
 * Removes `If-Range` and `If-Match` from a read when they name the current unencoded representation. A
 * handler that serves ranges would compare them with its own ETag, and never let a download resume.
 */
export function dropMetConditions(headers: IncomingHttpHeaders, { etag }: Validators): void {
  if (!etag || isWeak(etag)) return;
  for (const name of ['if-range', 'if-match'])
    if (headers[name] === etag || headers[name] === withOwnPolicy(etag)) delete headers[name];
}

export function hasPreconditions({ method = '', headers }: IncomingMessage): boolean {
  const isConditional = headers['if-match'] !== undefined || headers['if-unmodified-since'] !== undefined;
  return isConditional && !WITHOUT_RESOURCE.includes(method);
}

/** Whether a write was made against a state that is no longer the current one (RFC 9110 §13.1). */
export function failsPrecondition(headers: IncomingHttpHeaders, { etag, lastModified }: Validators): boolean {
  const { 'if-match': ifMatch, 'if-unmodified-since': ifUnmodifiedSince } = headers;
  if (ifMatch === undefined) return Date.parse(lastModified ?? '') > Date.parse(ifUnmodifiedSince ?? '');
  if (ifMatch.trim() === '*') return !etag && !lastModified;
  return !etag || isWeak(etag) || listedVariants(ifMatch, etag).every(isWeak);
}
