import { randomId } from '../foundation/random-id.js';
import type { TrackedCache } from '../scope/tracked-cache.js';
import { ifStoreFails, isStoreFull } from '../storage/guarded-store.js';
import type { Slot } from '../storage/record-store.js';
import type { Lock } from '../storage/records.js';
import type { Background } from './engine.js';

const FIRST_POLL = 5;
const SLOWEST_POLL = 100;
const RETRY_RELEASE_EVERY = 250;
const LONGEST_RETRIED = 30_000;

const sleep = (milliseconds: number): Promise<void> =>
  new Promise((resolve) => setTimeout(resolve, milliseconds));

/**
 * A lock in a shared store, so that one process at a time computes an entry. It only saves work:
 * correctness doesn't depend on it, so it may expire, be evicted or be taken over at any time.
 */
export class DistributedLock {
  private readonly key: string;
  private held: Lock | undefined;
  /** Set if the swap that takes the lock got no answer. It may have landed, or may still do so. */
  private inDoubt = false;

  constructor(
    private readonly cache: TrackedCache & Background,
    entryKey: string,
    private readonly ttl: number,
  ) {
    this.key = cache.keys.lock(entryKey);
  }

  /** Takes the lock if the store holds `expected` in its place. */
  async take(expected?: Slot): Promise<boolean> {
    const record: Lock = {
      kind: 'lock',
      id: randomId(),
      mark: await this.cache.tagVersions.counter?.refresh(),
    };
    try {
      if (await this.cache.records.swapOne({ key: this.key, expected, record, ttl: this.ttl }))
        this.held = record;
    } catch (error) {
      this.inDoubt = !isStoreFull(error);
      if (this.inDoubt) this.held = record;
      throw error;
    }
    return this.held !== undefined;
  }

  /** Takes the lock unless another process is computing. */
  async takeIfFree(): Promise<boolean> {
    const [slot] = await this.cache.records.readLatest([this.key]);
    return slot?.kind === 'lock' && !slot.pass ? false : this.take(slot);
  }

  /**
   * Takes the lock, or polls until it is released. It is taken over after `lockTimeout`, or if one of
   * `tagKeys` was invalidated since the holder took it.
   */
  async takeOrWait(tagKeys: readonly string[]): Promise<'taken' | 'released' | 'pass'> {
    if (await this.take()) return 'taken';
    const { records, tagVersions, lockTimeout } = this.cache;
    let waited = 0;
    const startedAt = Date.now();
    for (let pause = FIRST_POLL; ; pause = Math.min(pause * 1.5, SLOWEST_POLL)) {
      const [slot] = await records.readLatest([this.key]);
      if (slot === undefined) return 'released';
      if (slot.kind === 'lock' && slot.pass) return 'pass';
      const shouldTakeOver =
        slot.kind !== 'lock' ||
        Math.max(waited, Date.now() - startedAt) >= lockTimeout ||
        (waited === 0 && (await tagVersions.touched({ watermark: slot.mark }, tagKeys)) === 'yes');
      if (shouldTakeOver) return (await this.take(slot)) ? 'taken' : 'released';
      await sleep(pause);
      waited += pause;
    }
  }

  /** Gives the lock up. With `passFor`, it tells the other processes not to wait for that long. */
  release(passFor?: number): void {
    const expected = this.held;
    if (!expected) return;
    this.held = undefined;
    this.cache.inBackground(this.giveUp(expected, passFor));
  }

  private async giveUp(held: Lock, passFor: number | undefined): Promise<void> {
    // A full store refuses the marker, but still removes.
    if (passFor && (await this.replace(held, { kind: 'lock', id: held.id, pass: true }, passFor))) return;
    await this.remove(held, Math.ceil(Math.min(this.ttl, LONGEST_RETRIED) / RETRY_RELEASE_EVERY));
  }

  /** Keeps trying for as long as the lock could last, since the next miss would wait for nobody. */
  private async remove(held: Lock, retries: number): Promise<void> {
    const isDone = await this.replace(held, undefined);
    if (isDone || retries === 0) return;
    const retry = (): void => {
      if (!this.cache.closing.aborted) this.cache.inBackground(this.remove(held, retries - 1));
    };
    setTimeout(retry, RETRY_RELEASE_EVERY).unref();
  }

  /** Returns whether our lock is known to be gone. */
  private async replace(expected: Lock, record: Lock | undefined, ttl?: number): Promise<boolean> {
    try {
      return (await this.cache.records.swapOne({ key: this.key, expected, record, ttl })) || !this.inDoubt;
    } catch (error) {
      return ifStoreFails(false)(error);
    }
  }
}
