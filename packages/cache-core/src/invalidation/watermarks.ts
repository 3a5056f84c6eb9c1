import { all, type MaybePromise, then } from '../foundation/maybe.js';
import { processWide } from '../foundation/process-wide.js';
import type { TagVersions } from './tag-versions.js';

const MOST_EXPECTED = 8;

/** Caches on shared stores that a computation of another cache may use, and so needs a watermark for. */
const expected = processWide('expected-caches', () => new Map<TagVersions, 'once' | 'always'>());

/** Asks that later computations read this cache's watermark too, before they begin. */
export function expectUse(tagVersions: TagVersions, often: 'once' | 'always'): void {
  if (!tagVersions.counter) return;
  expected.delete(tagVersions);
  expected.set(tagVersions, often);
  if (expected.size > MOST_EXPECTED) expected.delete(expected.keys().next().value as TagVersions);
}

export function expectNoUse(tagVersions: TagVersions): void {
  expected.delete(tagVersions);
}

/**
 * Reads the invalidation counters before an outermost computation begins, unless they were read in
 * the last `maxAge` milliseconds. It returns synchronously when no shared store is in use, and never fails.
 */
export function refreshWatermarks(own: TagVersions | undefined, maxAge = 0): MaybePromise<unknown> {
  if (expected.size === 0) return own?.counter?.refreshIfOlder(maxAge);
  const caches = new Set(own ? [own, ...expected.keys()] : expected.keys());
  return then(all(Array.from(caches, ({ counter }) => counter?.refreshIfOlder(maxAge))), () => {
    // Only now, or the requests that came meanwhile would have begun without a watermark.
    for (const each of caches) if (expected.get(each) === 'once') expected.delete(each);
  });
}
