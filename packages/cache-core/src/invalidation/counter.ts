import { randomInt } from 'node:crypto';
import type { CallOptions } from '../link/guarded-store.js';
import { StoreError } from '../link/guarded-store.js';
import type { Link, Slot } from '../link/link.js';
import { isPending, type MaybePromise, then } from '../maybe.js';
import { tick } from '../process-wide.js';

const REMEMBERED_MARKS = 512;
const SWAP_ATTEMPTS = 50;

// A counter that was lost starts again at a random one of 2^52 places. Its numbers are then too far
// from the old ones to be mistaken for them.
const randomStart = (): number => (1 + randomInt(2 ** 24)) * 2 ** 28 + randomInt(2 ** 28);

/** Whether both numbers come from one life of the counter, with `earlier` not after `later`. */
export function precedes(earlier: number, later: number): boolean {
  return earlier <= later && later - earlier < 2 ** 24;
}

/**
 * Numbers the invalidations in a shared store, so that their order needs no clock. A value that was
 * seen before a computation began is its *mark*: all that it must fear has a higher number. An old
 * mark is safe; it only makes more invalidations look as if they came during the computation.
 */
export class InvalidationCounter {
  private marks: { readonly seenAt: number; readonly count: number }[] = [];
  private refreshing: Promise<number> | undefined;
  private incrementing: Promise<unknown> = Promise.resolve();
  /** When the counter was last read, by the clock. */
  readAt = 0;

  constructor(
    private readonly link: Link,
    private readonly key: string,
  ) {}

  markAt(moment: number): number | undefined {
    return this.marks.findLast((mark) => mark.seenAt < moment)?.count;
  }

  /** Reads a recent value. Callers share a read that is under way, and a local tier may answer. */
  refresh(): MaybePromise<number> {
    if (this.refreshing) return this.refreshing;
    const count = then(this.link.read([this.key]), ([slot]) => this.observeOrStart(slot));
    if (!isPending(count)) return count;
    return (this.refreshing = count.finally(() => (this.refreshing = undefined)));
  }

  /** Reads a value that covers every invalidation begun so far. */
  async latest(): Promise<number> {
    const [slot] = await this.link.readLatest([this.key]);
    return this.observeOrStart(slot);
  }

  async increment(options: CallOptions): Promise<number> {
    const { guard } = this.link;
    if (guard.store.increment) {
      return this.observe(
        await guard.call((store) => store.increment?.(this.key, randomStart()) ?? NaN, options),
      );
    }
    // In turn, or this process's own swaps would defeat one another.
    const next = this.incrementing.then(() => this.incrementBySwap(options));
    this.incrementing = next.catch(() => undefined);
    return next;
  }

  private async incrementBySwap(options: CallOptions): Promise<number> {
    for (let attempt = 0; attempt < SWAP_ATTEMPTS; attempt++) {
      const [expected] = await this.link.readLatest([this.key], options);
      const count = (expected?.kind === 'counter' ? expected.count : randomStart()) + 1;
      const record = { kind: 'counter', count } as const;
      if (await this.link.swapOne({ key: this.key, expected, record }, options)) return this.observe(count);
    }
    throw new StoreError(`The ${this.link.guard.store.name} store is too busy to count an invalidation`);
  }

  private observeOrStart(slot: Slot): MaybePromise<number> {
    return slot?.kind === 'counter' ? this.observe(slot.count) : this.start(slot);
  }

  private async start(expected: Slot): Promise<number> {
    const count = randomStart();
    if (await this.link.swapOne({ key: this.key, expected, record: { kind: 'counter', count } })) {
      return this.observe(count);
    }
    const [slot] = await this.link.readLatest([this.key]);
    if (slot?.kind === 'counter') return this.observe(slot.count);
    throw new StoreError(`The ${this.link.guard.store.name} store does not keep the invalidation counter`);
  }

  private observe(count: number): number {
    this.readAt = Date.now();
    const last = this.marks.at(-1);
    if (last && precedes(count, last.count)) return count;
    // Thinning keeps a mark for long computations too, only an older one.
    if (this.marks.length >= REMEMBERED_MARKS) this.marks = this.marks.filter((_, index) => index % 2 === 1);
    this.marks.push({ seenAt: tick(), count });
    return count;
  }
}
