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

  totalWithout(reason: string): number {
    return this.total - (this.counts.get(reason) ?? 0);
  }

  /** The most frequent first. */
  list(): [reason: string, count: number][] {
    return [...this.counts].sort((a, b) => b[1] - a[1]);
  }
}

/** What `cache.stats()` leaves out for one level. */
export class LevelTally {
  staleHits = 0;
  readonly bypasses = new ReasonCounts();
  readonly refusals = new ReasonCounts();
}

/** Outermost first. */
export const LEVELS: readonly Level[] = ['page', 'fragment', 'value', 'query'];

/** Counts from now on. */
export function tallyLevels({ events }: Core): Record<Level, LevelTally> {
  const entries = LEVELS.map((level) => [level, new LevelTally()]);
  const tallies = Object.fromEntries(entries) as Record<Level, LevelTally>;
  events.on('hit', ({ level, stale }) => stale && tallies[level].staleHits++);
  events.on('bypass', ({ level, reason }) => tallies[level].bypasses.add(reason));
  events.on('refuse', ({ level, reason }) => tallies[level].refusals.add(reason));
  return tallies;
}
