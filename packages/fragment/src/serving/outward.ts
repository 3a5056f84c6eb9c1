import { declareIn, passOutward, type Scope } from '@x/cache-core/internal';
import type { Bypass, Order } from './order.js';

/** Tells the enclosing entry what a fragment's key varies by. */
export function passKeysOutward({ keys }: Order | Bypass, parent: Scope): void {
  if (!keys) return;
  const [common, own] = keys;
  // An enclosing fragment has the middleware's variations in its own key.
  passOutward(parent.kind === 'fragment' ? { ...common, outward: undefined } : common, parent.basis);
  passOutward(own, parent.basis);
}

/** A fragment that is not cached is still part of what encloses it, which takes over its terms. */
export function passTermsOutward(bypass: Bypass, parent: Scope): void {
  const { visit, policy, refusal } = bypass;
  passKeysOutward(bypass, parent);
  declareIn(parent.basis, visit.core, policy.tags, policy.dependency, visit.request);
  if (policy.explicit) parent.basis.limitTo(Date.now() + policy.lifetime);
  if (refusal) parent.basis.refuse(refusal);
}
