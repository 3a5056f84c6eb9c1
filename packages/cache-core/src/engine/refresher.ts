import { within } from '../foundation/deadline.js';
import { asError, type Events } from '../foundation/events.js';
import { RecentKeys } from '../foundation/recent-keys.js';
import { runOutside } from '../scope/scope.js';
import type { Background } from './engine.js';
import type { Lease } from './lease.js';
import type { SingleFlight } from './single-flight.js';

const PAUSE_AFTER_FAILURE = 5000;
const PAUSE_WHILE_OTHERS_REFRESH = 100;

/**
 * Refreshes expired entries in the background: one refresh of a key across all processes, with a pause
 * after a failure.
 */
export class Refresher {
  /** How long a refresh may take before it counts as failed. */
  readonly timeout: number;
  private readonly failing = new RecentKeys(PAUSE_AFTER_FAILURE);
  private readonly elsewhere = new RecentKeys(PAUSE_WHILE_OTHERS_REFRESH);
  private readonly running = new Set<string>();

  constructor(
    private readonly cache: Background & { readonly events: Events },
    private readonly singleFlight: SingleFlight,
  ) {
    this.timeout = cache.lockTimeout * 2;
  }

  /** Whether the key's last refresh failed so recently that the stale copy should do for now. */
  failedLately(key: string): boolean {
    return this.failing.has(key);
  }

  /** Reports a refresh that failed, and pauses those of that key. `what` names the entry. */
  noteFailure(key: string, what: string, thrown: unknown): void {
    const cause = asError(thrown);
    this.failing.add(key);
    this.cache.events.error(new Error(`Refreshing ${what} failed: ${cause.message}`, { cause }));
  }

  /** Like `noteFailure`, for a failure that many callers may see: only the first of them reports it. */
  noteFirstFailure(key: string, what: string, thrown: unknown): void {
    if (!this.failedLately(key)) this.noteFailure(key, what, thrown);
  }

  /** Rejects if `work` takes longer than a refresh may, or once `signal` aborts. */
  bounded<T>(work: Promise<T>, signal?: AbortSignal): Promise<T> {
    return within(work, this.timeout, () => new Error(`no result within ${this.timeout} ms`), signal);
  }

  /**
   * Runs `refresh` outside the caller's scope, unless one is running or has just failed. It should
   * look the key up again first, and end the lease if it stores a result. Its `signal` aborts when it
   * takes too long. The promise never rejects.
   */
  start(
    key: string,
    what: string,
    refresh: (lease: Lease, signal: AbortSignal) => Promise<unknown>,
  ): Promise<void> | undefined {
    if (this.running.has(key) || this.failing.has(key) || this.elsewhere.has(key)) return undefined;
    this.running.add(key);
    return runOutside(() => this.run(key, what, refresh)).finally(() => this.running.delete(key));
  }

  private async run(key: string, what: string, refresh: Parameters<Refresher['start']>[2]): Promise<void> {
    const lease = await this.singleFlight.tryLead(key, undefined, this.timeout);
    if (!lease) return this.elsewhere.add(key);
    const abandon = new AbortController();
    const onClose = (): void => {
      abandon.abort(this.cache.closing.reason);
      // At once, so that `close()` waits for the distributed lock to be released.
      lease.end({ kind: 'retry' });
    };
    this.cache.closing.addEventListener('abort', onClose);
    try {
      await this.bounded(refresh(lease, abandon.signal), this.cache.closing);
    } catch (error) {
      abandon.abort(error);
      if (!this.cache.closing.aborted) this.noteFailure(key, what, error);
    } finally {
      this.cache.closing.removeEventListener('abort', onClose);
      lease.end({ kind: 'retry' });
    }
  }
}
