import { beginRequest, isPending } from '@x/cache-core/internal';
import { setCacheStatus } from '../cache-status.js';
import type { Visit } from '../visit.js';

/** An older mark only makes it likelier that a fragment is not stored, and spares most bypasses a round trip. */
const MARK_AGE = 1000;

/** Goes on to the next middleware, in the request's scope, so that fragments inherit what it reads. */
export function proceed({ settings, req, res, next }: Visit): void {
  const scope = beginRequest(req, res, settings.core, MARK_AGE);
  if (isPending(scope)) scope.then((begun) => begun.run(next)).catch(next);
  else scope.run(next);
}

/** The client wants a stored page or nothing (RFC 9111, 5.2.1.7). */
function turnAway(visit: Visit): void {
  const { res } = visit;
  visit.countMiss();
  if (res.headersSent) return;
  setCacheStatus(res, { fwd: 'miss', detail: 'only-if-cached' });
  res.writeHead(504, { 'Content-Length': 0 }).end();
}

export function bypass(visit: Visit, reason: string): void {
  if (reason === 'only-if-cached') return turnAway(visit);
  // To a path that it doesn't apply to, a cache has nothing to add once another has spoken.
  if (reason !== 'path' || visit.depth === 0) {
    const isMiss = reason === 'head';
    setCacheStatus(visit.res, { fwd: isMiss ? 'miss' : 'bypass', detail: reason });
    if (isMiss) visit.countMiss();
    visit.skipped(isMiss ? 'refuse' : 'bypass', reason);
  }
  proceed(visit);
}
