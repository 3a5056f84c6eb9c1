import type { Server } from 'node:http';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { contextOf, type Lease } from '@x/cache-core/internal';
import { holesOf, pathOf } from '@x/cache-core/internal/web';
import {
  type BackgroundRevalidation,
  isRevalidation,
  markAsRevalidation,
  type PageRequest,
} from '../request/page-request.js';
import { type OwnRequest, ownRequestLike, serverOf } from './own-request.js';

export const pageName = ({ req }: PageRequest): string => `the page ${JSON.stringify(pathOf(req))}`;

function run(
  server: Server,
  { req, res }: OwnRequest,
  address: string,
  lease: Lease,
  signal: AbortSignal,
): Promise<void> {
  return new Promise<void>((resolve, reject) => {
    const settle: BackgroundRevalidation['settle'] = (failure) => (failure ? reject(failure) : resolve());
    const revalidation: BackgroundRevalidation = { address, lease, settle, hasArrived: false };
    markAsRevalidation(req, revalidation);
    signal.addEventListener('abort', () => settle(signal.reason as Error));
    res.once('close', () => {
      if (!revalidation.hasArrived)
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
export function revalidateInBackground(request: PageRequest, address: string, key: string): boolean {
  const server = serverOf(request.req);
  if (!server || isRevalidation(request.req)) return false;
  const started = request.settings.core.refresher.start(key, pageName(request), async (lease, signal) => {
    await nextTurn();
    if (own && !signal.aborted) await run(server, own, address, lease, signal);
  });
  // Now, while the visitor's socket still knows its addresses.
  const own: OwnRequest | undefined = started && ownRequestLike(request.req);
  return true;
}
