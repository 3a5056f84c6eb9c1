import { type Address, type Found, isPending, type MaybePromise } from '@x/cache-core/internal';
import type { FragmentContext } from './context.js';
import type { StoredFragment } from './render.js';

interface Lookup {
  readonly context: FragmentContext;
  readonly address: Address;
  readonly resolve: (found: Found<StoredFragment>) => void;
  readonly reject: (error: unknown) => void;
}

/**
 * Groups the lookups of concurrent fragments into shared round trips, and counts the short waits in progress
 * so that a template pass can start once they are all over.
 */
export class Batch {
  /** Called when the last short wait is over. */
  onIdle: (() => void) | undefined;
  private queue: Lookup[] = [];
  private held = false;
  private waits = 0;

  get isIdle(): boolean {
    return this.waits === 0;
  }

  find(context: FragmentContext, address: Address): MaybePromise<Found<StoredFragment>> {
    const { core, request } = context;
    if (core.reach !== 'shared')
      return this.trackShortWait(core.variants.findAgain<StoredFragment>(address, request));
    // Send after the pending microtasks have run, since each of them may queue another lookup.
    if (this.queue.length === 0) queueMicrotask(() => process.nextTick(() => this.send()));
    return this.trackShortWait(
      new Promise((resolve, reject) => this.queue.push({ context, address, resolve, reject })),
    );
  }

  /**
   * Counts `work` as a short wait: a store call or an option's function, never a wait for another render. A
   * template pass is delayed by these, so counting a lock wait here could deadlock.
   */
  trackShortWait<T>(work: MaybePromise<T>): MaybePromise<T> {
    if (!isPending(work)) return work;
    this.waits++;
    return work.finally(() => --this.waits === 0 && this.onIdle?.());
  }

  /** Keeps lookups back until `release()`. */
  hold(): void {
    this.held = true;
  }

  release(): void {
    this.held = false;
    this.send();
  }

  private send(): void {
    const [first] = this.queue;
    if (this.held || !first) return;
    const lookups = this.queue;
    this.queue = [];
    const { core, request } = first.context;
    const find = async (): Promise<Found<StoredFragment>[]> =>
      core.variants.find(
        lookups.map(({ address }) => address),
        request,
      );
    find().then(
      (found) => lookups.forEach(({ resolve }, index) => resolve(found[index] as Found<StoredFragment>)),
      (error: unknown) => lookups.forEach(({ reject }) => reject(error)),
    );
  }
}
