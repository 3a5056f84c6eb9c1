import { ReasonCounts } from '../../common/level-tally.js';
import { labelOf } from './labels.js';
import type { Gains, RouteCounts } from './report.js';

/** A map whose keys visitors can choose. When it is full, it forgets the quieter half. */
class Busiest<T> extends Map<string, T> {
  constructor(
    private readonly limit: number,
    private readonly weigh: (value: T) => number,
  ) {
    super();
  }

  override set(key: string, value: T): this {
    if (this.size >= this.limit && !this.has(key)) {
      const quietFirst = [...this].sort(([, one], [, other]) => this.weigh(one) - this.weigh(other));
      for (const [quiet] of quietFirst.slice(0, this.limit / 2)) this.delete(quiet);
    }
    return super.set(key, value);
  }
}

const MAX_ROUTES = 1000;
const NAMES_PER_ROUTE = 16;
const NAMES_REPORTED = 6;

/** Counts the most frequent tags or inputs. */
class NameCounts extends Busiest<number> {
  constructor() {
    super(NAMES_PER_ROUTE, (times) => times);
  }

  add(name: string): void {
    this.set(name, (this.get(name) ?? 0) + 1);
  }

  list(): [name: string, times: number][] {
    return [...this].sort((one, other) => other[1] - one[1]).slice(0, NAMES_REPORTED);
  }
}

export class RouteTally implements Gains {
  hits = 0;
  misses = 0;
  shadowed = 0;
  saved = 0;
  compared = 0;
  mismatches = 0;
  readonly causes = new ReasonCounts();
  readonly bypasses = new ReasonCounts();
  readonly refusals = new ReasonCounts();
  readonly statuses = new NameCounts();
  readonly tags = new NameCounts();
  readonly inputs = new NameCounts();

  constructor(readonly route: string) {}

  /** The requests that the cache had no answer for. */
  get uncached(): number {
    return this.misses + this.bypasses.total;
  }

  counts(): RouteCounts {
    const { hits, misses, shadowed, saved, compared, mismatches } = this;
    return {
      ...{ hits, misses, shadowed, saved: Math.round(saved), compared, mismatches },
      causes: Object.fromEntries(this.causes.list()),
      bypasses: Object.fromEntries(this.bypasses.list()),
      refusals: Object.fromEntries(this.refusals.list()),
      statuses: Object.fromEntries(this.statuses.list()),
      tags: Object.fromEntries(this.tags.list()),
      inputs: Object.fromEntries(this.inputs.list()),
    };
  }
}

/** Counts by route, in bounded memory. */
export class Routes {
  private readonly tallies = new Busiest<RouteTally>(MAX_ROUTES, (tally) => tally.hits + tally.uncached);

  of(route: string): RouteTally {
    return this.tallies.get(route) ?? this.labelled(labelOf(route));
  }

  mostUncached(limit: number): RouteTally[] {
    return this.most(limit, (tally) => tally.uncached);
  }

  /** Up to `limit` each of those with the most mismatches, the most uncached requests and the most hits. */
  notable(limit: number): RouteTally[] {
    const [wrong, busy] = [
      this.most(limit, (each) => each.mismatches),
      this.most(limit, (each) => each.hits),
    ];
    return [...new Set([...wrong, ...this.mostUncached(limit), ...busy])];
  }

  private most(limit: number, measure: (tally: RouteTally) => number): RouteTally[] {
    return [...this.tallies.values()]
      .filter((tally) => measure(tally) > 0)
      .sort((one, other) => measure(other) - measure(one))
      .slice(0, limit);
  }

  private labelled(label: string): RouteTally {
    let tally = this.tallies.get(label);
    if (!tally) this.tallies.set(label, (tally = new RouteTally(label)));
    return tally;
  }
}
