import { within } from '../foundation/deadline.js';
import { asError, type Events } from '../foundation/events.js';
import { isPending, type MaybePromise } from '../foundation/maybe.js';
import { SERVER_PAUSED, type Store, STORE_FULL } from './store.js';

/** A store failure. It has already been reported, so a caller that can do without the store may ignore it. */
export class StoreError extends Error {
  override readonly name: string = 'StoreError';
}

/** For `catch` and `attempt`: a store's fault gives `fallback`, and any other error stays one. */
export function ifStoreFails<T>(fallback: T): (error: unknown) => T {
  return (error) => {
    if (error instanceof StoreError) return fallback;
    throw error;
  };
}

/** Whether the store refused a write for lack of room. It still reads and deletes. */
export function isStoreFull(error: unknown): boolean {
  return (
    error instanceof StoreError && (error.cause as NodeJS.ErrnoException | undefined)?.code === STORE_FULL
  );
}

export interface CallOptions {
  readonly urgent?: boolean;
  readonly timeout?: number;
}

/** Calls a store within a time-out and behind a breaker, and reports its faults. */
export class GuardedStore {
  readonly breaker = new Breaker();
  closed = false;
  private lastFault: StoreError | undefined;

  constructor(
    readonly store: Store,
    private readonly timeout: number,
    private readonly events: Events,
  ) {}

  call<T>(task: (store: Store) => MaybePromise<T>, options?: CallOptions): MaybePromise<T> {
    if (this.closed) throw new StoreError('The cache is closed');
    if (!this.store.slotOf && !this.breaker.admits(options?.urgent ?? false))
      throw this.lastFault as StoreError;
    let result: MaybePromise<T>;
    try {
      result = task(this.store);
    } catch (error) {
      return this.fail(error);
    }
    if (!isPending(result)) return this.succeed(result);
    const timeout = options?.timeout ?? this.timeout;
    return within(result, timeout, () => this.giveUpAfter(timeout)).then(this.succeed, this.fail);
  }

  private giveUpAfter(timeout: number): Error {
    this.store.abandonWrites?.(timeout);
    return new Error(`no answer within ${timeout} ms`);
  }

  private readonly succeed = <T>(result: T): T => {
    this.breaker.succeeded();
    return result;
  };

  private readonly fail = (thrown: unknown): never => {
    const cause = asError(thrown);
    this.lastFault = new StoreError(`The ${this.store.name} store failed: ${cause.message || cause.name}`, {
      cause,
    });
    if (isStoreFull(this.lastFault)) this.breaker.succeeded();
    else this.breaker.failed();
    if (!this.closed && (cause as NodeJS.ErrnoException).code !== SERVER_PAUSED)
      this.events.error(this.lastFault);
    throw this.lastFault;
  };
}

const FAILURES_TO_OPEN = 3;
const FIRST_PAUSE = 1000;
const LONGEST_PAUSE = 4000;

/** A circuit breaker: stops calling a failing store for a while, then lets one trial call through. */
export class Breaker {
  private failures = 0;
  private pause = FIRST_PAUSE;
  private pausedUntil = 0;
  private trying = false;

  get state(): 'up' | 'failing' | 'down' {
    if (this.failures === 0) return 'up';
    return this.failures < FAILURES_TO_OPEN ? 'failing' : 'down';
  }

  /** An `urgent` call, an invalidation, may be the trial before the pause is over. */
  admits(urgent: boolean): boolean {
    if (this.failures < FAILURES_TO_OPEN) return true;
    if (this.trying || (!urgent && Date.now() < this.pausedUntil)) return false;
    this.trying = true;
    return true;
  }

  succeeded(): void {
    this.failures = 0;
    this.pause = FIRST_PAUSE;
    this.trying = false;
  }

  failed(): void {
    if (this.trying) this.pause = Math.min(this.pause * 2, LONGEST_PAUSE);
    this.trying = false;
    if (++this.failures >= FAILURES_TO_OPEN) this.pausedUntil = Date.now() + this.pause;
  }
}
