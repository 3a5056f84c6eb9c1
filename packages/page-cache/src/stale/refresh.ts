import type { Server } from 'node:http';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { contextOf, holesOf, type Lease, pathOf } from '@x/cache-core/internal';
import type { Visit } from '../visit.js';
import { type Errand, giveErrand, isOnErrand } from './errand.js';
import { type OwnRequest, ownRequestLike, serverOf } from './own-request.js';

export const pageName = ({ req }: Visit): string => `the page ${JSON.stringify(pathOf(req))}`;

function run(
  server: Server,
  { req, res }: OwnRequest,
  address: string,
  lease: Lease,
  signal: AbortSignal,
): Promise<void> {
  return new Promise<void>((resolve, reject) => {
    const settle: Errand['settle'] = (failure) => (failure ? reject(failure) : resolve());
    const errand: Errand = { address, lease, settle, hasArrived: false };
    giveErrand(req, errand);
    signal.addEventListener('abort', () => settle(signal.reason as Error));
    res.once('close', () => {
      if (!errand.hasArrived)
        settle(new Error(`it was answered with ${res.statusCode} before it reached the cache`));
    });
    // Their values are not stored, and filling them could use up or replace what the visitor's session holds.
    holesOf(contextOf(req, res)).leaveEmpty();
    server.emit('request', req, res);
  }).finally(() => {
    // Nobody needs the rest of a response that failed or is not stored, and it may be endless.
    if (!res.writableEnded) res.destroy();
  });
}

/**
 * Has a page made again while its visitor gets the stale one, unless that is under way. Answers false
 * if the request can't be repeated.
 *
 * The refresh is a request of its own through the whole app. The visitor's `res` won't do: the hooks of
 * earlier middleware fire only once on it, so a session that the handler starts would go unnoticed.
 */
export function refreshBehind(visit: Visit, address: string, key: string): boolean {
  const server = serverOf(visit.req);
  if (!server || isOnErrand(visit.req)) return false;
  const started = visit.settings.core.refresher.start(key, pageName(visit), async (lease, signal) => {
    await nextTurn();
    if (own && !signal.aborted) await run(server, own, address, lease, signal);
  });
  // Now, while the visitor's socket still knows its addresses.
  const own: OwnRequest | undefined = started && ownRequestLike(visit.req);
  return true;
}
