import { recordKeyOf } from './generations.js';
import type { RowTags } from './row-tags.js';

/** The store keys that one invalidation removes. */
export interface Removal {
  readonly tags: readonly string[];
  readonly entries?: readonly string[];
  /** Row writes, each to a table that is not in `tags`. They invalidate that table's tag too. */
  readonly rows?: readonly RowTags[];
  /** Called as the records of those tables are read, so that a read of the caller's can share the round trip. */
  readonly alongside?: (() => unknown) | undefined;
}

const MOST_REMEMBERED = 10_000;
const MOST_REPORTED = 1000;
const RETRY_EVERY = 1000;

/** Invalidations that failed. The store is not trusted until they have been applied. */
export class Backlog {
  /** Whether `drain` has anything to wait for. A field, since every lookup asks. */
  isDue = false;
  private tags = new Set<string>();
  private entries = new Set<string>();
  private reports: (() => void)[] = [];
  private draining: Promise<void> | undefined;
  private retry: NodeJS.Timeout | undefined;
  private stopped = false;
  /** The fault of the last attempt, while only the timer may make another. */
  private fault: Error | undefined;

  constructor(
    private readonly rootKey: string,
    /**
     * For a store of which one server can be down. The calls to the others succeed, so no breaker would keep
     * every lookup from trying again, and each attempt from taking a place in the log.
     */
    private readonly retriesByTimerOnly: boolean,
    private readonly apply: (removal: Removal) => Promise<void>,
  ) {}

  get size(): number {
    return this.tags.size + this.entries.size;
  }

  remember({ tags, entries = [], rows = [] }: Removal): void {
    this.isDue = true;
    for (const key of tags) this.tags.add(key);
    for (const { generation } of rows) this.tags.add(recordKeyOf(generation));
    for (const key of entries) this.entries.add(key);
    // Every entry depends on the root tag, so invalidating it replaces all the rest and bounds the backlog.
    if (this.size > MOST_REMEMBERED || this.tags.has(this.rootKey)) {
      this.tags = new Set([this.rootKey]);
      this.entries.clear();
    }
    // Other processes serve the old entries meanwhile, so this can't wait for our next read.
    if (!this.stopped) this.retry ??= setTimeout(() => this.tryAgain(), RETRY_EVERY).unref();
  }

  /** Calls `report` once all that is remembered now has been applied. Only the latest reports are kept. */
  whenApplied(report: () => void): void {
    if (this.reports.push(report) > MOST_REPORTED) this.reports.shift();
  }

  /** Applies the backlog. Returns `undefined` if it is empty, and rejects if the store still fails. */
  drain(): Promise<void> | undefined {
    if (this.fault) return Promise.reject(this.fault);
    return this.attempt();
  }

  stop(): void {
    this.stopped = true;
    this.fault = undefined;
    clearTimeout(this.retry);
  }

  private attempt(): Promise<void> | undefined {
    if (this.draining || this.size === 0) return this.draining;
    return (this.draining = this.applyAll().finally(() => {
      this.draining = undefined;
      this.isDue = this.size > 0;
    }));
  }

  private async applyAll(): Promise<void> {
    while (this.size > 0) {
      const removal = { tags: [...this.tags], entries: [...this.entries] };
      this.tags.clear();
      this.entries.clear();
      try {
        await this.apply(removal);
      } catch (error) {
        this.remember(removal);
        if (this.retriesByTimerOnly && !this.stopped) this.fault = error as Error;
        throw error;
      }
    }
    for (const report of this.reports.splice(0)) report();
    this.fault = undefined;
  }

  private tryAgain(): void {
    this.retry = undefined;
    this.attempt()?.catch(() => undefined);
  }
}
