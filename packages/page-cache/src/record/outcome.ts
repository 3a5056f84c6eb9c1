import {
  attempt,
  conclude,
  type Core,
  type Found,
  ifStoreFails,
  type MaybePromise,
  REASONS,
  type Refusal,
  then,
} from '@x/cache-core/internal';
import type { PageMeta } from '../page/page.js';
import type { PageRequest } from '../request/page-request.js';
import { candidateIn } from '../request/reuse.js';
import type { Fetch } from './miss.js';

/** Under `verify`: the stored page is right, and stays, with its compressed bodies. */
export const UNCHANGED: Refusal = { reason: 'superseded' };

/** Reports how a miss ended, and releases the lease, which wakes the requests that wait for this page. */
export function concludeFetch(
  request: PageRequest,
  { lease, found, address }: Fetch,
  route: string,
  refusal: Refusal | undefined,
): void {
  const { core, unstorable } = request.settings;
  const isBroken = refusal?.reason === 'aborted' || refusal?.reason === 'incomplete';
  request.revalidation?.settle(isBroken ? new Error('the response was broken off') : undefined);
  if (refusal === UNCHANGED) return lease.end({ kind: 'stored' });
  if (refusal) {
    if (!request.isVerified) removeIfOutdated(request, found, refusal);
    if (refusal.warning) core.events.warn(refusal.reason, refusal.warning);
    if (REASONS[refusal.reason].about === 'route') unstorable.add(address.key);
    request.noteNoHit(refusal.reason);
  } else {
    unstorable.delete(address.key);
    const wasInvalidated =
      found.state === 'absent' && found.slot?.kind === 'entry' && Date.now() < found.slot.freshUntil;
    if (wasInvalidated) request.noteNoHit('invalidated');
  }
  const event = request.event(route);
  const reported = refusal?.reason === 'status' ? { status: request.res.statusCode, ...event } : event;
  conclude(core.events, reported, lease, refusal);
}

/** Removes a stored page when a newer response has outdated it without taking its place: a 404, say. */
function removeIfOutdated(request: PageRequest, found: Found<PageMeta>, { reason }: Refusal): void {
  const { res, settings } = request;
  if (!candidateIn(request, found) || REASONS[reason].about === 'attempt') return;
  // A HEAD outdates the page only where it is compared with it (RFC 9111 §4.3.5). A server error or a
  // response to a range request never does.
  if (reason === 'head' && !settings.byHeaders) return;
  if (!request.directOutput && (res.statusCode >= 500 || res.statusCode === 206 || res.statusCode === 416))
    return;
  settings.core.inBackground(attempt(() => remove(settings.core, found), ifStoreFails(false)));
}

export function remove({ records }: Core, { key, entry }: Found): MaybePromise<boolean> {
  return then(records.readLatest([key]), ([slot]) => {
    const isSame = slot?.kind === 'entry' && slot.id === entry?.id;
    return isSame && records.swapOne({ key, expected: slot, record: undefined });
  });
}
