import type { MissEvent } from '../foundation/events.js';
import { isStateTag, tagName } from '../storage/tag-names.js';
import type { Found } from './reader.js';

/** Why a lookup gave nothing that could be served. */
export function causeOfMiss({ state, slot, factors, rejected }: Found): Pick<MissEvent, 'cause' | 'tag'> {
  if (state === 'failed') return { cause: 'store' };
  if (state === 'stale') return { cause: 'expired' };
  if (typeof rejected === 'string') return { cause: rejected };
  if (rejected)
    return isStateTag(...rejected)
      ? { cause: 'dependency' }
      : { cause: 'invalidated', tag: tagName(...rejected) };
  // A fresh entry that was not served is one that this request may not have.
  return { cause: state === 'fresh' || factors || slot?.kind === 'index' ? 'variant' : 'absent' };
}
