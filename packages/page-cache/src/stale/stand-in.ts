import { silence } from '@x/cache-core/internal';
import { countHit } from '../hit/replay.js';
import type { Fetch, Hit } from '../request/lookup.js';
import type { Visit } from '../visit.js';
import type { Checkpoint } from './checkpoint.js';
import { socketLike } from './own-request.js';
import { pageName } from './refresh.js';
import { asStale } from './reuse.js';

/** A handler that is still at work must not fail on the sent response, nor destroy a connection that has moved on. */
function abandonHandler({ req, res }: Visit): void {
  silence(res);
  Object.defineProperty(req, 'socket', { value: socketLike(req.socket), writable: true });
  req.emit('aborted');
}

/** Sends a stale page in place of a failure with that `status`, or, with none, of a handler that hangs. */
export async function standIn(
  visit: Visit,
  fetch: Fetch,
  checkpoint: Checkpoint,
  hit: Hit,
  status?: number,
): Promise<void> {
  const { refresher } = visit.settings.core;
  const cause = status ? `the handler answered ${status}` : `no result within ${refresher.timeout} ms`;
  if (!refresher.failedLately(hit.key)) refresher.noteFailure(hit.key, pageName(visit), new Error(cause));
  fetch.scope.close();
  // Those who wait look again, and are served the stale page while the failure is recent.
  fetch.lease.end({ kind: 'retry' });
  countHit(visit, hit);
  await checkpoint.sendInstead(
    hit,
    asStale(hit, { fwd: 'stale', fwdStatus: status, detail: 'stale-if-error' }),
  );
  if (!status) abandonHandler(visit);
}
