import { type Address, type Found, isPending, type MaybePromise, then } from '@x/cache-core/internal';
import type { FragmentContext } from './context.js';
import type { Stored } from './render.js';

interface Lookup {
  readonly context: FragmentContext;
  readonly address: Address;
  readonly resolve: (found: Found<Stored>) => void;
  readonly reject: (error: unknown) => void;
}

/** The calls to the store that fragments make side by side. Their lookups share round trips. */
export class Batch {
  /** Is told when the last short wait has ended. */
  onIdle: (() => void) | undefined;
  private queue: Lookup[] = [];
  private held = false;
  private waits = 0;

  get isIdle(): boolean {
    return this.waits === 0;
  }

  find(context: FragmentContext, address: Address): MaybePromise<Found<Stored>> {
    const { core, request } = context;
    if (core.reach !== 'shared') {
      const found = core.variants.find<Stored>([address], request);
      return this.briefly(then(found, ([only]) => only as Found<Stored>));
    }
    // After the promises that are ready now, since each of them may lead to another lookup.
    if (this.queue.length === 0) queueMicrotask(() => process.nextTick(() => this.send()));
    return this.briefly(
      new Promise((resolve, reject) => this.queue.push({ context, address, resolve, reject })),
    );
  }

  /** Marks a short wait: one that never depends on somebody else's computation. */
  briefly<T>(work: MaybePromise<T>): MaybePromise<T> {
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
    const find = async (): Promise<Found<Stored>[]> =>
      core.variants.find(
        lookups.map(({ address }) => address),
        request,
      );
    find().then(
      (found) => lookups.forEach(({ resolve }, index) => resolve(found[index] as Found<Stored>)),
      (error: unknown) => lookups.forEach(({ reject }) => reject(error)),
    );
  }
}
