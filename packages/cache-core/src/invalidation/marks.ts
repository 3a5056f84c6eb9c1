import { ifStoreFails } from '../link/guarded-store.js';
import type { Core } from '../core.js';
import { all, attempt, type MaybePromise, then } from '../maybe.js';
import { processWide } from '../process-wide.js';

const MOST_EXPECTED = 8;

/** Caches on shared stores that a computation begun for another cache may come to use. */
const expected = processWide('expected-caches', () => new Map<Core, 'once' | 'always'>());

/** Asks for a mark of this cache's at the start of later computations too. */
export function expectUse(core: Core, often: 'once' | 'always'): void {
  if (!core.ledger.counter) return;
  expected.delete(core);
  expected.set(core, often);
  if (expected.size > MOST_EXPECTED) expected.delete(expected.keys().next().value as Core);
}

export function expectNoUse(core: Core): void {
  expected.delete(core);
}

function refresh(core: Core, maxAge: number): MaybePromise<unknown> {
  const { counter } = core.ledger;
  // A mark is not worth a second time-out: without one, a result is merely not stored.
  if (!counter || core.link.guard.breaker.state !== 'up' || Date.now() - counter.readAt < maxAge)
    return undefined;
  return attempt<unknown>(() => counter.refresh(), ifStoreFails(undefined));
}

/**
 * Reads the invalidation counters before an outermost computation begins, unless they were read in
 * the last `maxAge` milliseconds. It answers at once when no shared store is in use, and never fails.
 */
export function refreshMarks(own: Core | undefined, maxAge = 0): MaybePromise<unknown> {
  if (expected.size === 0) return own && refresh(own, maxAge);
  const cores = new Set(own ? [own, ...expected.keys()] : expected.keys());
  return then(all(Array.from(cores, (core) => refresh(core, maxAge))), () => {
    // Only now, or the requests that came meanwhile would have begun without a mark.
    for (const core of cores) if (expected.get(core) === 'once') expected.delete(core);
  });
}
