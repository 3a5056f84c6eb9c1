import type { Level } from '@x/cache-core';
import type { Core } from '@x/cache-core/internal';
import { ReasonCounts } from './reason-counts.js';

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
