import { LIMITS, type MaybePromise, type Scope, then } from '@x/cache-core/internal';
import { nameOf } from './call.js';
import type { Maker } from './maker.js';
import type { Bypass, Order } from './order.js';
import { passKeysOutward, passTermsOutward } from './outward.js';
import { isInside } from './production.js';
import { Serving } from './serving.js';

function misplaced(order: Order, reason: string, problem: string): Bypass {
  order.visit.core.events.warn(reason, `The ${nameOf(order.call)} is not cached: ${problem}`, problem);
  return { ...order, address: undefined, reason };
}

/** The order, unless it can't be cached in this place. */
export function placed(order: Order | Bypass, parent: Scope | undefined): Order | Bypass {
  if (!order.address || !parent) return order;
  if (parent.depth >= LIMITS.nesting)
    return misplaced(order, 'too-deep', `it is nested deeper than the limit of ${LIMITS.nesting} levels`);
  if (isInside(parent, order))
    return misplaced(order, 'inside-itself', 'it is inside a fragment with the same id and variations');
  return order;
}

/** Call it before the body of a fragment that is not cached. */
export function noteBypass(bypass: Bypass, parent: Scope | undefined): void {
  const { visit, call, reason } = bypass;
  visit.core.events.skipped('bypass', { level: 'fragment', key: call.id, reason });
  if (parent?.caches) passTermsOutward(bypass, parent);
}

/** A fragment's text, from the cache or from `maker`. `parent` is the scope that the caller is in. */
export function serve(order: Order | Bypass, maker: Maker, parent: Scope | undefined): MaybePromise<string> {
  if (!order.address) {
    noteBypass(order, parent);
    return then(parent?.caches ? parent.basis.sampled() : undefined, () => maker.make(false));
  }
  if (parent?.caches) passKeysOutward(order, parent);
  return new Serving(order, maker, parent).text();
}
