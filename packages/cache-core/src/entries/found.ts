import type { Core } from '../core.js';
import type { Slot } from '../link/link.js';
import type { Policy } from '../options/policy.js';
import { type Entry, NEVER } from '../records/records.js';
import { Basis } from '../scope/basis.js';

/** What a lookup found at one key. */
export interface Found<Meta = unknown> {
  readonly key: string;
  /** `stale` has expired but is valid. An entry that was invalidated is `absent`. */
  readonly state: 'fresh' | 'stale' | 'absent' | 'failed';
  /** Set when fresh or stale. It may be the stored object itself, so it must not be changed. */
  readonly entry?: Entry<Meta> | undefined;
  /** Whatever the key holds, valid or not. */
  readonly slot?: Slot;
  /** The caches that vouched for `entry.foreign`, in its order. */
  readonly vouchers?: readonly Core[] | undefined;
  /** For a variant: the request factors that chose it, with their values. */
  readonly factors?: ReadonlyMap<string, string> | undefined;
}

/** Whether an entry that was found may be served under one of the policy's stale windows. */
export function withinWindow(
  { entry }: Found,
  policy: Policy,
  window: 'staleWhileRevalidate' | 'staleIfError',
): boolean {
  return entry !== undefined && Date.now() < entry.freshUntil + policy[window];
}

/** What a hit rests on, for the enclosing scope to absorb. */
export function basisOf(core: Core, { entry, state, vouchers, factors }: Found): Basis {
  const basis = new Basis();
  if (!entry) return basis;
  basis.addStamps(core, entry.stamps);
  entry.foreign.forEach((stamps, index) => basis.addStamps(vouchers?.[index] as Core, stamps));
  for (const [id, sample] of entry.samples) {
    const probe = core.sampler.find(id);
    if (probe) basis.addSample(probe, sample);
    else basis.refuse({ reason: 'dependency' });
  }
  for (const [id, value] of factors ?? []) basis.addFactor(id, value);
  for (const name of entry.holes) basis.holes.add(name);
  if (entry.limit < NEVER) basis.limitTo(entry.limit);
  // Or an expired result would begin a new life inside the enclosing entry.
  if (state === 'stale') basis.limitTo(entry.freshUntil);
  return basis;
}
