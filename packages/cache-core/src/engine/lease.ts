import { tick } from '../foundation/process-wide.js';
import type { Scope } from '../scope/scope.js';

/** How a computation ended, for those who waited. */
export type LeaseOutcome =
  /** Look again: the result is there. */
  | { readonly kind: 'stored' }
  /** Nothing was stored, but another attempt may succeed: one waiter takes over. */
  | { readonly kind: 'retry' }
  /** Like `retry`, because the leader's caller has left. That says nothing about how the next will do. */
  | { readonly kind: 'abandoned' }
  /** The result can't be shared. All go ahead at once, and for a while nobody waits. */
  | { readonly kind: 'pass' }
  /** Not stored, but it may be shared with the waiters that asked before the computation began. */
  | { readonly kind: 'unstored'; readonly result: unknown }
  /**
   * The waiters share the error. With `worthOneRetry`, only those that have waited for another attempt do. With
   * `timeout`, only those that would not have given the computation longer.
   */
  | {
      readonly kind: 'failed';
      readonly error: unknown;
      readonly worthOneRetry?: boolean;
      readonly timeout?: number;
    };

export interface Waiter {
  readonly since: number;
  readonly wake: (outcome: LeaseOutcome, lease: Lease) => void;
}

/** The right to compute one entry while others in this process wait, for a bounded time. */
export class Lease {
  /** The leases that this computation, or one inside it, is waiting for. */
  readonly waitsFor = new Map<Lease, number>();
  /** When the lease was given, and when its computation began, in logical time. */
  readonly openedAt = tick();
  begunAt = Infinity;
  scope: Scope | undefined;
  /** Whether it ended while no newer computation of the key was running. */
  wasLast = false;
  /** Whether it goes on for a caller who has left, so that one who is still there may take over. */
  isAbandoned = false;
  /** The abandoned lease that this one took over from. */
  predecessor: Lease | undefined;
  private runningSince = Infinity;
  private timer: NodeJS.Timeout | undefined;
  private ended = false;

  constructor(
    private readonly timeout: number,
    /** Shared with the lease that this one took over from, so that either's result wakes them. */
    readonly waiters: Set<Waiter>,
    /** Returns whether this was the key's current lease. */
    private readonly release: (lease: Lease, outcome: LeaseOutcome) => boolean,
    /** Lets other processes take over. */
    private readonly unlock?: () => void,
  ) {}

  get isOverdue(): boolean {
    return Date.now() - this.runningSince >= this.timeout;
  }

  /** Starts the time-out after which waiters stop waiting. */
  startClock(): void {
    this.runningSince = Date.now();
    this.watchClock();
  }

  /** For a computation that is sure to end within `limit`. If waiters would last that long, none takes over. */
  endsWithin(limit: number): void {
    if (limit > this.timeout) return;
    this.stopClock();
    this.runningSince = Infinity;
  }

  /** Call it just before the computation runs in `scope`. */
  begin(scope: Scope): void {
    this.begunAt = tick();
    this.scope = scope;
    scope.lease = this;
  }

  /**
   * The caller has left, but the computation goes on and may still be stored. It may also hang, so a waiter
   * takes over. That happens only once while it runs: if callers give up sooner than the computation can
   * end, each would otherwise start another.
   */
  abandon(): void {
    if (this.ended || this.predecessor?.ended === false) return;
    this.predecessor = undefined;
    this.isAbandoned = true;
    this.unlock?.();
    this.wakeAll({ kind: 'abandoned' });
  }

  /** Call it however the computation ends. Only the first call counts. */
  end(outcome: LeaseOutcome): void {
    if (this.ended) return;
    this.ended = true;
    this.stopClock();
    this.wasLast = this.release(this, outcome);
    if (this.wasLast || outcome.kind === 'stored') this.wakeAll(outcome);
  }

  stopClock(): void {
    clearTimeout(this.timer);
  }

  wait(since: number): Promise<[LeaseOutcome, Lease]> {
    return new Promise((resolve) => {
      this.waiters.add({ since, wake: (outcome, lease) => resolve([outcome, lease]) });
      this.watchClock();
    });
  }

  /**
   * Whether this is one of `others`, or waits for one, however indirectly. Waiting on it would then
   * deadlock.
   */
  dependsOnAny(others: readonly Lease[], visited = new Set<Lease>()): boolean {
    if (others.includes(this)) return true;
    if (visited.size === visited.add(this).size) return false;
    return [...this.waitsFor.keys()].some((next) => next.dependsOnAny(others, visited));
  }

  private watchClock(): void {
    if (this.timer || this.ended || this.waiters.size === 0 || this.runningSince === Infinity) return;
    const giveUp = (): void => {
      this.runningSince = -Infinity;
      this.wakeAll({ kind: 'retry' });
    };
    this.timer = setTimeout(giveUp, Math.max(0, this.runningSince + this.timeout - Date.now()));
  }

  // Wake the newest waiter first. It becomes the leader, and its result is then recent enough for all the
  // others.
  private wakeAll(outcome: LeaseOutcome): void {
    if (this.waiters.size === 0) return;
    const waiters = [...this.waiters].sort((one, other) => other.since - one.since);
    this.waiters.clear();
    for (const waiter of waiters) waiter.wake(outcome, this);
  }
}
