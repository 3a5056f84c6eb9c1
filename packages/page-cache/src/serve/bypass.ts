import { beginRequest, isPending, type Reason } from '@x/cache-core/internal';
import { setCacheStatus } from '../page/cache-status.js';
import type { PageRequest } from '../request/page-request.js';

/** An older mark only makes it likelier that a fragment is not stored, and spares most bypasses a round trip. */
const WATERMARK_AGE = 1000;

/** Goes on to the next middleware, in the request's scope, so that fragments inherit what it reads. */
export function proceed({ settings, req, res, next }: PageRequest): void {
  const scope = beginRequest(req, res, settings.core, WATERMARK_AGE);
  if (isPending(scope)) scope.then((begun) => begun.run(next)).catch(next);
  else scope.run(next);
}

/** The client wants a stored page or nothing (RFC 9111, 5.2.1.7). */
function sendGatewayTimeout(request: PageRequest): void {
  const { res } = request;
  request.countMiss();
  if (res.headersSent) return;
  setCacheStatus(res, { fwd: 'miss', detail: 'only-if-cached' });
  res.writeHead(504, { 'Content-Length': 0 }).end();
}

export function bypass(request: PageRequest, reason: Reason): void {
  if (reason === 'only-if-cached') return sendGatewayTimeout(request);
  // To a path that it doesn't apply to, a cache has nothing to add once another has spoken.
  if (reason !== 'path' || request.depth === 0) {
    const isMiss = reason === 'head';
    setCacheStatus(request.res, { fwd: isMiss ? 'miss' : 'bypass', detail: reason });
    if (isMiss) request.countMiss();
    request.skipped(isMiss ? 'refuse' : 'bypass', reason);
  }
  proceed(request);
}
