import {
  attempt,
  type Core,
  type Found,
  ifStoreFails,
  type MaybePromise,
  type Refusal,
  then,
} from '@x/cache-core/internal';
import type { PageMeta } from '../page/page.js';
import type { Visit } from '../visit.js';
import { candidateIn } from './reuse.js';

/** These say nothing of the page, but only of one attempt to make or store it. */
const MISHAPS = new Set([
  'aborted',
  'incomplete',
  'error',
  'store-error',
  'superseded',
  'invalidated',
  'expired',
]);

function remove({ link }: Core, { key, entry }: Found): MaybePromise<boolean> {
  return then(link.readLatest([key]), ([slot]) => {
    const isSame = slot?.kind === 'entry' && slot.id === entry?.id;
    return isSame && link.swapOne({ key, expected: slot, record: undefined });
  });
}

/** Removes a stored page when a newer response has outdated it without taking its place: a 404, say. */
export function retireIfOutdated(visit: Visit, found: Found<PageMeta>, { reason }: Refusal): void {
  const { res, settings } = visit;
  if (!candidateIn(visit, found) || MISHAPS.has(reason)) return;
  // Nor does a failure, or an answer to a range. HEAD counts only where it is compared with the page.
  if (reason === 'head' && !settings.byHeaders) return;
  if (!visit.outlet && (res.statusCode >= 500 || res.statusCode === 206 || res.statusCode === 416)) return;
  settings.core.inBackground(attempt(() => remove(settings.core, found), ifStoreFails(false)));
}
