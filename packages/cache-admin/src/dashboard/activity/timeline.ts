import type { Lookups, Report } from './report.js';

/** The hits and misses of one stretch of time. */
export interface Period {
  /** In milliseconds since 1970. */
  readonly start: number;
  hits: number;
  misses: number;
}

const SLOT = 5000;
const SLOTS = 720;
const PERIODS = 60;
/** A young process gets a closer view: five minutes, then a quarter of an hour, then the hour. */
const SLOTS_PER_PERIOD = [1, 3, 12];
const CLOSE_VIEWS = 15 * 60_000;

/** Hits and misses over the last hour, in a ring of fixed size. */
export class Timeline {
  private readonly ring: (Period | undefined)[] = new Array<undefined>(SLOTS);

  constructor(private readonly since: number) {}

  /** The timeline that `counts` describes. Its periods come oldest first, so the ring keeps the latest. */
  static from(since: number, counts: Report['timeline']): Timeline {
    const timeline = new Timeline(since);
    for (const start of Object.keys(counts)
      .map(Number)
      .sort((one, other) => one - other)) {
      const { hits, misses } = counts[start] as Lookups;
      timeline.add('hits', start, hits);
      timeline.add('misses', start, misses);
    }
    return timeline;
  }

  /** The periods that had lookups. Those too old for the closer views are given by the minute. */
  counts(now: number): Report['timeline'] {
    const counts: Record<number, { hits: number; misses: number }> = {};
    for (const period of this.ring) {
      if (!period || period.start < now - SLOT * SLOTS) continue;
      const start = now - period.start > CLOSE_VIEWS ? period.start - (period.start % 60_000) : period.start;
      const sum = (counts[start] ??= { hits: 0, misses: 0 });
      sum.hits += period.hits;
      sum.misses += period.misses;
    }
    return counts;
  }

  add(outcome: 'hits' | 'misses', now: number, times = 1): void {
    const slot = Math.floor(now / SLOT);
    const period = this.at(slot) ?? (this.ring[slot % SLOTS] = { start: slot * SLOT, hits: 0, misses: 0 });
    period[outcome] += times;
  }

  /** Equal periods, oldest first, of which the last holds `now`. */
  periods(now: number): { periods: Period[]; minutes: number } {
    const fits = (slots: number): boolean => now - this.since < slots * SLOT * PERIODS;
    const slots = SLOTS_PER_PERIOD.find(fits) ?? SLOTS / PERIODS;
    const first = (Math.floor(now / SLOT / slots) - PERIODS + 1) * slots;
    const periods = Array.from({ length: PERIODS }, (_, index) => this.sum(first + index * slots, slots));
    return { periods, minutes: (slots * SLOT * PERIODS) / 60_000 };
  }

  private at(slot: number): Period | undefined {
    const period = this.ring[slot % SLOTS];
    return period?.start === slot * SLOT ? period : undefined;
  }

  private sum(first: number, slots: number): Period {
    const sum = { start: first * SLOT, hits: 0, misses: 0 };
    for (let slot = first; slot < first + slots; slot++) {
      sum.hits += this.at(slot)?.hits ?? 0;
      sum.misses += this.at(slot)?.misses ?? 0;
    }
    return sum;
  }
}
