import { ReasonCounts } from '../../common/level-tally.js';
import { labelOf } from './labels.js';

export class RouteTally {
  hits = 0;
  misses = 0;
  readonly bypasses = new ReasonCounts();
  readonly refusals = new ReasonCounts();

  constructor(readonly route: string) {}

  /** The requests that reached the handler. */
  get uncached(): number {
    return this.misses + this.bypasses.total;
  }
}

const MAX_ROUTES = 1000;

/** Counts by route. Visitors choose the paths, so when it is full it forgets the quieter half. */
export class Routes {
  private readonly tallies = new Map<string, RouteTally>();

  of(route: string): RouteTally {
    return this.tallies.get(route) ?? this.labelled(labelOf(route));
  }

  mostUncached(limit: number): RouteTally[] {
    return [...this.tallies.values()]
      .filter((tally) => tally.uncached > 0)
      .sort((a, b) => b.uncached - a.uncached)
      .slice(0, limit);
  }

  private labelled(label: string): RouteTally {
    let tally = this.tallies.get(label);
    if (tally) return tally;
    if (this.tallies.size >= MAX_ROUTES) this.forgetQuietHalf();
    // A copy, since a slice would keep the whole of a long URL alive.
    tally = new RouteTally(structuredClone(label));
    this.tallies.set(tally.route, tally);
    return tally;
  }

  private forgetQuietHalf(): void {
    const quietFirst = [...this.tallies.values()].sort((a, b) => a.hits + a.uncached - b.hits - b.uncached);
    for (const { route } of quietFirst.slice(0, MAX_ROUTES / 2)) this.tallies.delete(route);
  }
}
