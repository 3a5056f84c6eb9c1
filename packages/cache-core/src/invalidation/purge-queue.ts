import { AsyncResource } from 'node:async_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { asError, type Events } from '../foundation/events.js';
import { StoreError } from '../storage/guarded-store.js';
import type { Purge } from './cdn.js';

/** A purge that failed. Like a failed invalidation, it has been reported and will be tried again. */
class PurgeError extends StoreError {
  override readonly name = 'PurgeError';

  constructor(problem: string) {
    super(`A purge is outstanding: ${problem}`);
  }
}

/** Times are in milliseconds. */
export interface QueueSettings {
  readonly name: string;
  readonly maxKeysPerPurge: number;
  readonly timeout: number;
  readonly repeatAfter: number;
  /** The key that every page has. */
  readonly everything: string;
  readonly events: Events;
}

/** The callers who wait for the next purge. */
interface Batch {
  callers: number;
  readonly done: Promise<void>;
  readonly settle: (outcome?: Promise<void>) => void;
}

const MOST_KEYS = 10_000;
const PAUSE_PER_CALLER = 10;
/** The longest pause between batches, and the longest that a second purge waits for others to go with. */
const LONGEST_PAUSE = 250;
const RETRY_EVERY = 1000;
const LONGEST_RETRY_AFTER = 10 * 60_000;

const now = (): number => performance.now();
const ignore = (): void => undefined;

const TIMEOUT_STEPS = 10;

/**
 * A time-out that is counted in steps, so that a stall of the event loop uses up only one. A burst of writes
 * through a synchronous driver can stall it for seconds, in which no purge could be sent or answered.
 */
function withinSteps<T>(work: Promise<T>, milliseconds: number, late: () => Error): Promise<T> {
  let timer: NodeJS.Timeout;
  let left = TIMEOUT_STEPS;
  return new Promise<T>((resolve, reject) => {
    timer = setInterval(() => --left === 0 && reject(late()), milliseconds / TIMEOUT_STEPS);
    work.then(resolve, reject);
  }).finally(() => clearInterval(timer));
}

/**
 * Sends the purges for one server. It guarantees that every key is purged, and again `repeatAfter` later, as
 * long as the process lives, in bounded memory and with a bounded wait for the caller.
 *
 * One batch is under way at a time. The pause before the next grows with the number of callers in the last, so
 * a lone write hardly waits, and a burst makes four requests a second however fast the server answers.
 *
 * The keys of a failed batch stay in the queue. A server that refuses is tried again by each new caller. One
 * that hangs is tried in the background only, and callers are told at once that their purge is outstanding.
 */
export class PurgeQueue {
  /** Set from a failed purge until the next that succeeds. */
  failure: PurgeError | undefined;
  /** The keys to send, and whether each is to be sent again. */
  private waiting = new Map<string, boolean>();
  /** When each key's second purge is due, the earliest first. */
  private repeats = new Map<string, number>();
  private batch: Batch | undefined;
  private sending = 0;
  private isHung = false;
  private isStopped = false;
  private pausedUntil = 0;
  private retryAt = 0;
  private timer: { readonly at: number; readonly handle: NodeJS.Timeout } | undefined;
  // A batch serves many requests, so it must not run in the context of the one that set the timer.
  private readonly wake = AsyncResource.bind(() => void this.send());

  constructor(
    private readonly purge: Purge,
    private readonly settings: QueueSettings,
  ) {}

  /** How many keys have not been purged yet, second purges aside. */
  get size(): number {
    return this.waiting.size + this.sending;
  }

  /** Resolves once the server has purged these keys and all earlier ones. Rejects with a `PurgeError`. */
  add(keys: Iterable<string>, repeat = true): Promise<void> {
    for (const key of keys) this.enqueue(key, repeat);
    const done = this.join();
    this.schedule();
    return done;
  }

  /** Resolves once all that was added so far has had its second purge. */
  async finish(): Promise<void> {
    if (this.size > 0) await this.add([]);
    const due = [...this.repeats.values()].at(-1) ?? 0;
    while (now() < due) await sleep(due - now());
    if (this.size + this.repeats.size > 0) await this.add([]);
  }

  stop(): void {
    this.isStopped = true;
    clearTimeout(this.timer?.handle);
    this.failure = new PurgeError('the cache is closed');
  }

  private enqueue(key: string, repeat: boolean): void {
    const { everything } = this.settings;
    if (this.waiting.get(everything)) return;
    this.waiting.set(key, repeat || (this.waiting.get(key) ?? false));
    if (this.waiting.size > MOST_KEYS || (key === everything && repeat))
      this.waiting = new Map([[everything, true]]);
  }

  private join(): Promise<void> {
    const { name, timeout, events } = this.settings;
    if (this.failure && (this.isStopped || this.isHung || this.pausedUntil - now() > timeout))
      return Promise.reject(this.failure);
    if (!this.batch) {
      let settle: Batch['settle'] = ignore;
      const late = (): Error => {
        const error = new PurgeError(`${name} has not confirmed it within ${timeout} ms`);
        events.error(error);
        return error;
      };
      this.batch = {
        callers: 0,
        done: withinSteps(new Promise((resolve) => (settle = resolve)), timeout, late),
        settle,
      };
    }
    this.batch.callers++;
    return this.batch.done;
  }

  private schedule(): void {
    if (this.sending > 0 || this.isStopped) return;
    const [firstRepeat = Infinity] = this.repeats.values();
    const wanted = this.batch ? 0 : this.waiting.size > 0 ? this.retryAt : firstRepeat + LONGEST_PAUSE;
    const at = Math.max(wanted, this.pausedUntil);
    if (at >= (this.timer?.at ?? Infinity)) return;
    clearTimeout(this.timer?.handle);
    this.timer = { at, handle: setTimeout(this.wake, Math.max(0, at - now())) };
    // A script stays alive for its second purge, but not for a server that is down.
    if (this.failure) this.timer.handle.unref();
  }

  private async send(): Promise<void> {
    this.timer = undefined;
    for (const [key, due] of this.repeats) {
      if (due > now()) break;
      this.repeats.delete(key);
      this.enqueue(key, false);
    }
    const [{ batch }, unsent] = [this, [...this.waiting]];
    [this.batch, this.waiting] = [undefined, new Map()];
    this.pausedUntil = now() + Math.min((batch?.callers ?? 0) * PAUSE_PER_CALLER, LONGEST_PAUSE);
    try {
      while ((this.sending = unsent.length) > 0) {
        const part = unsent.slice(0, this.settings.maxKeysPerPurge);
        await this.request(part.map(([key]) => key));
        for (const [key, repeat] of unsent.splice(0, part.length)) if (repeat) this.repeatLater(key);
      }
      batch?.settle();
    } catch (error) {
      this.sending = 0;
      for (const [key, repeat] of unsent) this.enqueue(key, repeat);
      this.fail(asError(error), batch);
    }
    this.schedule();
  }

  private async request(keys: readonly string[]): Promise<void> {
    const { timeout } = this.settings;
    const controller = new AbortController();
    const late = (): Error => {
      controller.abort();
      return new Error(`no answer within ${timeout} ms`);
    };
    try {
      await withinSteps(Promise.resolve(this.purge(keys, controller.signal)), timeout, late);
      if (!this.isStopped) this.failure = undefined;
    } finally {
      this.isHung = controller.signal.aborted;
    }
  }

  private repeatLater(key: string): void {
    const { everything, repeatAfter } = this.settings;
    const due = now() + repeatAfter;
    this.repeats.delete(key);
    if (this.repeats.set(key, due).size > MOST_KEYS) this.repeats = new Map([[everything, due]]);
  }

  private fail(cause: Error & { retryAfter?: unknown }, batch: Batch | undefined): void {
    const { name, events } = this.settings;
    const retryAfter = Math.min(Number(cause.retryAfter), LONGEST_RETRY_AFTER);
    this.failure = new PurgeError(`${name} failed (${cause.message})`);
    events.error(this.failure);
    this.retryAt = this.isHung ? 0 : now() + RETRY_EVERY;
    if (retryAfter > 0) this.pausedUntil = now() + retryAfter;
    // A short rate limit may be over before the callers' time-out.
    batch?.settle(retryAfter > 0 ? this.join() : Promise.reject(this.failure));
  }
}
