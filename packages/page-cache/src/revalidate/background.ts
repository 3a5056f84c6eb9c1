import type { Server } from 'node:http';
import { setImmediate as nextIteration } from 'node:timers/promises';
import { contextOf, type Lease } from '@x/cache-core/internal';
import { holesOf, pathOf } from '@x/cache-core/internal/web';
import {
  type BackgroundRevalidation,
  isRevalidation,
  markAsRevalidation,
  type PageRequest,
} from '../request/page-request.js';
import {
  announceSocket,
  serverOf,
  type SyntheticRequest,
  syntheticRequestLike,
} from './synthetic-request.js';

/**
 * Revalidates a stale page in the background (RFC 5861 §3), unless that is already under way. Returns false
 * if the request can't be repeated.
 *
 * It sends a synthetic request through the whole app. The client's `res` can't be reused: the hooks of
 * earlier middleware fire only once on it, so a session that the handler starts would go unnoticed.
 */
export function revalidateInBackground(request: PageRequest, address: string, key: string): boolean {
  const server = serverOf(request.req);
  if (!server || isRevalidation(request)) return false;
  const started = request.settings.core.refresher.start(key, pageName(request), async (lease, signal) => {
    await nextIteration();
    if (own && !signal.aborted) await run(server, own, address, lease, signal);
  });
  // Copy the request now, while the client's socket is open and still has its addresses.
  const own: SyntheticRequest | undefined = started && syntheticRequestLike(request.req);
  return true;
}

function run(
  server: Server,
  { req, res }: SyntheticRequest,
  address: string,
  lease: Lease,
  signal: AbortSignal,
): Promise<void> {
  return new Promise<void>((resolve, reject) => {
    const settle: BackgroundRevalidation['settle'] = (failure) => (failure ? reject(failure) : resolve());
    const revalidation: BackgroundRevalidation = { address, lease, settle, hasArrived: false };
    markAsRevalidation(req, res, revalidation);
    signal.addEventListener('abort', () => settle(signal.reason as Error));
    res.once('close', () => {
      if (!revalidation.hasArrived)
        settle(new Error(`it was answered with ${res.statusCode} before it reached the cache`));
    });
    // Holes stay empty: their values are not stored, and filling them could consume or replace session data.
    holesOf(contextOf(req, res)).leaveEmpty();
    announceSocket(server, req.socket);
    server.emit('request', req, res);
  }).finally(() => {
    // Nobody needs the rest of a response that failed or is not stored, and it may be endless.
    if (!res.writableEnded) res.destroy();
  });
}

export const pageName = ({ req }: PageRequest): string => `the page ${JSON.stringify(pathOf(req))}`;
