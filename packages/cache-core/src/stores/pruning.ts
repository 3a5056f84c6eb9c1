import createDebug from 'debug';
import { rule } from '../foundation/check.js';
import { aDuration, type Duration, spanOf } from '../foundation/duration.js';
import { runOutside } from '../scope/scope.js';
import type { Store } from '../storage/store.js';

/** A store with no server to drop its expired items. It prunes them by itself, and on demand. */
export interface PrunableStore extends Store {
  /** Removes expired items now. It rejects if the store fails. */
  prune(): Promise<void>;
}

const debug = createDebug('x-cache:prune');
const LONGEST_TIMER = 2 ** 31 - 1;

export const aPruneInterval = rule(
  "seconds or text such as '5m', above 0, or false",
  (value) => value === false || (aDuration.accepts(value) && spanOf(value as Duration) > 0),
);

/** Only logs the errors of background pruning. A failing store reports itself through reads and writes. */
export function inBackground(pruning: Promise<unknown>): Promise<unknown> {
  return pruning.catch((error: unknown) => debug('failed: %s', error));
}

/** Prunes at intervals, from a store's first use until it is closed. It never keeps the process alive. */
export class PruneTimer {
  private readonly interval: number;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    every: Duration | false,
    private readonly prune: () => Promise<void>,
  ) {
    this.interval = every === false ? Infinity : spanOf(every);
  }

  start(): void {
    if (this.timer || this.interval === Infinity) return;
    // Spread out, or processes that started together would all prune together.
    const delay = Math.min(this.interval * (1 - Math.random() / 4), LONGEST_TIMER);
    const run = (): unknown => inBackground(this.prune()).then(() => this.timer?.refresh());
    this.timer = runOutside(() => setTimeout(run, delay).unref());
  }

  stop(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
  }
}
