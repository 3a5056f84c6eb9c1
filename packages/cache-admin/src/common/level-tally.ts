import type { Level } from '@x/cache-core';
import type { Core } from '@x/cache-core/internal';

const MAX_REASONS = 64;

/** Counts each reason. Beyond `MAX_REASONS` distinct ones, the rest count as `other`. */
export class ReasonCounts {
  private readonly counts = new Map<string, number>();
  total = 0;

  add(reason: string): void {
    const name = this.counts.has(reason) || this.counts.size < MAX_REASONS ? reason : 'other';
    this.counts.set(name, (this.counts.get(name) ?? 0) + 1);
    this.total++;
  }

  /** The most frequent first. */
  list(): [reason: string, count: number][] {
    return [...this.counts].sort((a, b) => b[1] - a[1]);
  }
}

/** What `cache.stats()` leaves out for one level. */
export class LevelTally {
  staleHits = 0;
  shadowHits = 0;
  comparisons = 0;
  mismatches = 0;
  readonly causes = new ReasonCounts();
  readonly bypasses = new ReasonCounts();
  readonly refusals = new ReasonCounts();
}

/** Outermost first. */
export const LEVELS: readonly Level[] = ['page', 'fragment', 'value', 'query'];

/** Counts from now on. */
export function tallyLevels({ events }: Core): Record<Level, LevelTally> {
  const entries = LEVELS.map((level) => [level, new LevelTally()]);
  const tallies = Object.fromEntries(entries) as Record<Level, LevelTally>;
  events.on('hit', ({ level, stale, shadow }) => {
    if (stale) tallies[level].staleHits++;
    if (shadow) tallies[level].shadowHits++;
  });
  events.on('miss', ({ level, cause }) => tallies[level].causes.add(cause));
  events.on('compare', () => tallies.page.comparisons++);
  events.on('mismatch', () => tallies.page.mismatches++);
  events.on('bypass', ({ level, reason }) => tallies[level].bypasses.add(reason));
  events.on('refuse', ({ level, reason }) => tallies[level].refusals.add(reason));
  return tallies;
}
