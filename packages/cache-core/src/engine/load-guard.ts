import { TimeoutError } from '../foundation/deadline.js';
import type { Level } from '../foundation/events.js';
import { attempt, isPending, type MaybePromise, then } from '../foundation/maybe.js';
import type { Refusal } from '../foundation/reasons.js';
import { DependencySet } from '../scope/dependency-set.js';
import type { Policy } from '../scope/policy.js';
import type { Scope } from '../scope/scope.js';
import type { Engine } from './engine.js';
import { outcomeOfFailure, signalsOfLoads } from './failure.js';
import type { Lease } from './lease.js';
import type { Found } from './reader.js';

/** A call whose computation gives a result or throws: that of a value, a query or a fragment. */
export interface Loading {
  readonly level: Level;
  readonly policy: Policy;
  /** The scope that the caller is in. */
  readonly caller: Scope | undefined;
  /** Names the entry in a message. */
  describe(): string;
}

const TIMED_OUT: Refusal = { reason: 'load-failed' };
/** The error is not of this caller's own load, or will be repeated only for a while. */
const REPEATED: Refusal = { reason: 'load-failed' };

/**
 * Applies `hardTimeout` and `errorDuration` to one call that has missed.
 *
 * `call` encloses all that the caller waits for, and `run` the app's code, if this caller gets to run it. One
 * clock serves both, so the signal has aborted and the error is remembered by the time the caller hears of it.
 * What the code gives after that is dropped, since the abort may have cut it short.
 */
export class LoadGuard {
  /** For the app's code. */
  readonly signal: AbortSignal;
  /** Whether the caller has had its answer: a stale entry, or a `TimeoutError`. */
  isAnswered = false;
  hasExpired = false;
  private readonly aborter: AbortController | undefined;
  private timer: NodeJS.Timeout | undefined;
  private expiry: Promise<never> | undefined;
  private failRun: ((error: TimeoutError) => void) | undefined;

  constructor(
    private readonly engine: Engine,
    readonly loading: Loading,
    private readonly outer: AbortSignal,
  ) {
    this.aborter = loading.policy.hardTimeout === Infinity ? undefined : new AbortController();
    this.signal = this.aborter?.signal ?? outer;
  }

  call<T>(found: Found, work: () => MaybePromise<T>): MaybePromise<T> {
    const start = (): MaybePromise<T> => then(this.repeatError(found), work);
    if (!this.aborter) return start();
    this.startClock();
    const result = this.stoppingClock(start);
    return isPending(result) ? Promise.race([result, this.expiry as Promise<never>]) : result;
  }

  /** Runs the app's code in `scope`, under the lease. The level still cleans up after a failure. */
  run<T>(found: Found, lease: Lease, scope: Scope, task: () => MaybePromise<T>): MaybePromise<T> {
    const begin = (): MaybePromise<T> => {
      lease.begin(scope);
      if (this.signal !== this.engine.closing) signalsOfLoads.set(scope, this.signal);
      return scope.run(task);
    };
    if (!this.aborter && this.loading.policy.errorDuration === 0) return begin();
    // Another caller's load may have failed while this one waited.
    return then(this.repeatError(found), () => this.runWatched(found, lease, scope, begin));
  }

  /** Throws the error of the load that this caller has waited for. */
  share(error: unknown): never {
    this.refuseCaller(error instanceof TimeoutError ? TIMED_OUT : REPEATED);
    throw error;
  }

  private runWatched<T>(
    found: Found,
    lease: Lease,
    scope: Scope,
    begin: () => MaybePromise<T>,
  ): MaybePromise<T> {
    const { engine, loading } = this;
    const { hardTimeout, errorDuration } = loading.policy;
    if (this.hasExpired) {
      lease.end({ kind: 'retry' });
      throw this.signal.reason;
    }
    const begunAt = Date.now();
    lease.endsWithin(hardTimeout);
    const watch = errorDuration > 0 ? engine.watchRequest(scope) : undefined;

    const fail = (error: unknown, isOfSource: boolean): void => {
      const isPersonal = watch?.stop() ?? true;
      scope.close();
      // What keeps a result from being stored keeps an error from being remembered, except an inner time-out.
      const { refusal } = scope.dependencies;
      if (!isOfSource || isPersonal || (refusal && refusal !== TIMED_OUT)) return;
      engine.errors.remember(found, loading, scope, error);
      this.refuseCaller(REPEATED);
    };
    const failRun = (error: TimeoutError): void => {
      // A caller that spent most of its time waiting for another has learnt little about the source.
      const hadItsTime = Date.now() - begunAt >= hardTimeout / 2;
      fail(error, hadItsTime);
      lease.end(hadItsTime ? { kind: 'failed', error, timeout: hardTimeout } : { kind: 'retry' });
    };
    this.failRun = failRun;
    const result = attempt(
      () => this.stoppingClock(begin),
      (error) => {
        const outcome = outcomeOfFailure(error, this.signal, loading.caller);
        if (!this.hasExpired)
          fail(error, outcome.kind === 'failed' && !outcome.worthOneRetry && !this.signal.aborted);
        throw error;
      },
    );
    const inTime = isPending(result) && this.expiry ? Promise.race([this.expiry, result]) : result;
    return then(inTime, (value) => (watch?.stop(), value));
  }

  private repeatError(found: Found): MaybePromise<void> {
    if (this.loading.policy.errorDuration === 0) return undefined;
    return then(this.engine.errors.recall(found.key, this.loading), (remembered) => {
      if (!remembered) return;
      this.refuseCaller(REPEATED);
      throw remembered.error;
    });
  }

  /** Whatever catches the error and goes on shows an outage, and must not outlast it in the cache. */
  private refuseCaller(refusal: Refusal): void {
    const dependencies = new DependencySet();
    dependencies.refuse(refusal);
    if (!this.isAnswered) this.loading.caller?.absorb(dependencies, this.loading.level);
  }

  private readonly followOuter = (): void => {
    this.aborter?.abort(this.outer.reason);
    this.timer?.unref();
  };

  private startClock(): void {
    const { hardTimeout } = this.loading.policy;
    this.expiry = new Promise((_, reject) => {
      this.timer = setTimeout(() => {
        const error = new TimeoutError(`Loading ${this.loading.describe()} took over ${hardTimeout} ms`);
        this.stopClock();
        this.failRun?.(error);
        this.refuseCaller(TIMED_OUT);
        this.hasExpired = this.isAnswered = true;
        reject(error);
        this.aborter?.abort(error);
      }, hardTimeout);
    });
    if (this.outer.aborted) this.followOuter();
    else this.outer.addEventListener('abort', this.followOuter);
  }

  private stopClock(): void {
    clearTimeout(this.timer);
    this.outer.removeEventListener('abort', this.followOuter);
  }

  private stoppingClock<T>(task: () => MaybePromise<T>): MaybePromise<T> {
    const failed = (error: unknown): never => {
      this.stopClock();
      throw error;
    };
    return then(attempt(task, failed), (result) => (this.stopClock(), result));
  }
}
