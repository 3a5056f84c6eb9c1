import { beginRequest, isPending, type Reason } from '@x/cache-core/internal';
import { setCacheStatus } from '../page/cache-status.js';
import type { PageRequest } from '../request/page-request.js';

/**
 * A bypass accepts a watermark this old (ms), which saves most of them a round trip to the store. That is
 * safe: an older watermark only makes it likelier that a fragment is not stored.
 */
const WATERMARK_AGE = 1000;

export function bypass(request: PageRequest, reason: Reason): void {
  if (reason === 'only-if-cached') return sendGatewayTimeout(request);
  if (reason === 'aborted') {
    request.countMiss();
    return request.skipped('refuse', reason);
  }
  // On an excluded path, leave the `Cache-Status` and events of an outer page cache as they are.
  if (reason !== 'path' || request.depth === 0) {
    const isMiss = reason === 'head';
    setCacheStatus(request.res, { fwd: isMiss ? 'miss' : 'bypass', detail: reason });
    if (isMiss) request.countMiss();
    request.skipped(isMiss ? 'refuse' : 'bypass', reason);
  }
  proceed(request);
}

/** Goes on to the next middleware, in the request's scope, so that fragments inherit what it reads. */
export function proceed({ settings, req, res, next }: PageRequest): void {
  const scope = beginRequest(req, res, settings.core, WATERMARK_AGE);
  if (isPending(scope)) scope.then((begun) => begun.run(next)).catch(next);
  else scope.run(next);
}

/** The client wants a stored page or nothing (RFC 9111 §5.2.1.7). */
function sendGatewayTimeout(request: PageRequest): void {
  const { res } = request;
  request.countMiss();
  if (res.headersSent) return;
  setCacheStatus(res, { fwd: 'miss', detail: 'only-if-cached' });
  res.writeHead(504, { 'Content-Length': 0 }).end();
}
