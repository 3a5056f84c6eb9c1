import { randomInt } from 'node:crypto';
import { attempt, isPending, type MaybePromise, then } from '../foundation/maybe.js';
import { tick } from '../foundation/process-wide.js';
import { type CallOptions, ifStoreFails, isStoreFull, StoreError } from '../storage/guarded-store.js';
import type { RecordStore, Slot } from '../storage/record-store.js';

const MOST_WATERMARKS = 2048;
const EXACT_WATERMARKS = 512;
const THINNING_RATIO = 16;
const SWAP_ATTEMPTS = 50;

// A lost counter restarts at one of 2^52 random values, too far from the old numbers to be mistaken for them.
const randomStart = (): number => (1 + randomInt(2 ** 24)) * 2 ** 28 + randomInt(2 ** 28);

/** Whether `earlier` is at most `later`, with no restart of the counter between them. */
export function precedes(earlier: number, later: number): boolean {
  return earlier <= later && later - earlier < 2 ** 24;
}

interface Watermark {
  readonly count: number;
  /** When it was seen, in logical time. */
  readonly seenAt: number;
  /** How many were seen before it. */
  readonly serial: number;
}

/**
 * The counter values that this process has seen, in bounded memory. The older they are, the sparser they are
 * kept, so a computation's watermark is early by at most a sixteenth of the values seen since it began.
 */
class SeenValues {
  private watermarks: Watermark[] = [];

  lastBefore(moment: number): Watermark | undefined {
    return this.watermarks.findLast((watermark) => watermark.seenAt < moment);
  }

  add(count: number): void {
    const last = this.watermarks.at(-1);
    if (last && precedes(count, last.count)) return;
    const serial = (last?.serial ?? 0) + 1;
    if (this.watermarks.push({ count, seenAt: tick(), serial }) > MOST_WATERMARKS) this.thin(serial);
  }

  private thin(newest: number): void {
    let kept = -Infinity;
    this.watermarks = this.watermarks.filter(({ serial }, index, watermarks) => {
      const next = watermarks[index + 1]?.serial ?? newest;
      const age = newest - next;
      if (age > EXACT_WATERMARKS && (next - kept) * THINNING_RATIO <= age) return false;
      kept = serial;
      return true;
    });
  }
}

/**
 * Numbers the invalidations in a shared store, so that ordering them needs no clock (see `SharedLog`).
 *
 * The last value seen before a computation began is its *watermark*: any invalidation that began later has
 * a higher number. An old watermark is safe; it only makes more invalidations look concurrent.
 */
export class InvalidationCounter {
  // Kept apart, so that a burst of this process's own invalidations can't thin away the value that a
  // computation read as it began.
  private readonly read = new SeenValues();
  private readonly drawn = new SeenValues();
  private refreshing: Promise<number> | undefined;
  private incrementing: Promise<unknown> = Promise.resolve();
  /** When the counter was last read, by the clock. */
  private readAt = 0;

  constructor(
    private readonly records: RecordStore,
    private readonly key: string,
  ) {}

  /** The last counter value that this process saw before `moment`, a logical time. */
  watermarkAt(moment: number): number | undefined {
    const [read, drawn] = [this.read.lastBefore(moment), this.drawn.lastBefore(moment)];
    if (!read || !drawn) return (read ?? drawn)?.count;
    // Replies can overtake one another, so the one seen later is not always the higher.
    const [earlier, later] = read.seenAt < drawn.seenAt ? [read, drawn] : [drawn, read];
    return precedes(later.count, earlier.count) ? earlier.count : later.count;
  }

  /** Reads a recent value. Callers share a read that is under way, and it may come from a local tier. */
  refresh(): MaybePromise<number> {
    if (this.refreshing) return this.refreshing;
    const count = then(this.records.read([this.key]), ([slot]) => this.observeOrStart(slot));
    if (!isPending(count)) return count;
    return (this.refreshing = count.finally(() => (this.refreshing = undefined)));
  }

  /** Like `refresh`, unless the counter was read in the last `maxAge` milliseconds. It never fails. */
  refreshIfOlder(maxAge: number): MaybePromise<unknown> {
    // Don't risk a second time-out on a failing store. An old or missing watermark at worst keeps a result
    // unstored.
    if (this.records.guard.breaker.state !== 'up' || Date.now() - this.readAt < maxAge) return undefined;
    return attempt<unknown>(() => this.refresh(), ifStoreFails(undefined));
  }

  /** Reads a value that covers every invalidation begun so far. */
  async latest(): Promise<number> {
    const [slot] = await this.records.readLatest([this.key]);
    return this.observeOrStart(slot);
  }

  /**
   * Numbers an invalidation. If the store has no room for that, it deletes the counter, and the number
   * is an arbitrary one. That is as safe, since the log can't vouch for a watermark from a lost counter.
   */
  async increment(options: CallOptions): Promise<number> {
    try {
      return await this.draw(options);
    } catch (error) {
      if (!isStoreFull(error)) throw error;
      await this.records.delete([this.key], options);
      return randomStart();
    }
  }

  private async draw(options: CallOptions): Promise<number> {
    const { guard } = this.records;
    if (guard.store.increment) {
      return this.observe(
        await guard.call((store) => store.increment?.(this.key, randomStart()) ?? NaN, options),
        this.drawn,
      );
    }
    // One at a time, or this process's own swaps would conflict with one another.
    const next = this.incrementing.then(() => this.incrementBySwap(options));
    this.incrementing = next.catch(() => undefined);
    return next;
  }

  private async incrementBySwap(options: CallOptions): Promise<number> {
    for (let attempt = 0; attempt < SWAP_ATTEMPTS; attempt++) {
      const [expected] = await this.records.readLatest([this.key], options);
      const count = (expected?.kind === 'counter' ? expected.count : randomStart()) + 1;
      const record = { kind: 'counter', count } as const;
      if (await this.records.swapOne({ key: this.key, expected, record }, options))
        return this.observe(count, this.drawn);
    }
    throw new StoreError(`The ${this.records.guard.store.name} store is too busy to count an invalidation`);
  }

  private observeOrStart(slot: Slot): MaybePromise<number> {
    return slot?.kind === 'counter' ? this.observe(slot.count) : this.start(slot);
  }

  private async start(expected: Slot): Promise<number> {
    const count = randomStart();
    if (await this.records.swapOne({ key: this.key, expected, record: { kind: 'counter', count } })) {
      return this.observe(count);
    }
    const [slot] = await this.records.readLatest([this.key]);
    if (slot?.kind === 'counter') return this.observe(slot.count);
    throw new StoreError(`The ${this.records.guard.store.name} store does not keep the invalidation counter`);
  }

  private observe(count: number, seen = this.read): number {
    this.readAt = Date.now();
    seen.add(count);
    return count;
  }
}
