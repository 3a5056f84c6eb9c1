import { within } from '../foundation/deadline.js';
import type { EntryEvent, Events } from '../foundation/events.js';
import { attempt, isPending, type MaybePromise, then } from '../foundation/maybe.js';
import type { Refusal, StaleReason } from '../foundation/reasons.js';
import { OUTDATED } from '../scope/dependency-set.js';
import type { Policy } from '../scope/policy.js';
import type { Engine } from './engine.js';
import type { Lease, LeaseOutcome } from './lease.js';
import { LoadGuard, type Loading } from './load-guard.js';
import { type Found, withinWindow } from './reader.js';
import type { Miss, WaitResult } from './single-flight.js';
import { HISTORY_GAP } from './stamp.js';
import { SUPERSEDED } from './writer.js';

/*
 * The one sequence by which values, queries, fragments and pages use the cache:
 *
 *   1. Look the entry up, and serve it if it is fresh.
 *   2. Serve it stale if its policy allows: while it is refreshed, or while refreshes fail.
 *   3. Join the flight for its key: wait for another caller's result, or take the lease.
 *   4. Compute. If that fails or outlasts `softTimeout`, an entry in its `staleIfError` window is served instead.
 *      A `LoadGuard` ends steps 3 and 4 after `hardTimeout`, or at once with an error that is remembered.
 *   5. Store the result, report it, and wake those who wait.
 *
 * A level says how each step is done, in a `Retrieval`. No step makes a promise unless the one before did.
 */

/** Why an entry may be served. */
export type Reuse = 'fresh' | StaleReason;

/** What single flight needs to coalesce a miss with the concurrent misses of its key. */
export interface Flight extends Pick<Miss<unknown>, 'scope' | 'tagKeys' | 'lease' | 'hasLeft'> {
  /** Set if the caller computes under this lease at once, without waiting or looking again. */
  readonly ownLease?: Lease | undefined;
}

/** The steps of one call, as its level implements them. */
export interface Retrieval<Lookup extends Found, Result> {
  /** Never fails on a store's fault. */
  lookUp(): MaybePromise<Lookup>;
  /** Whether the entry may be served without computing. */
  reuseOf(found: Lookup): Exclude<Reuse, 'stale-if-error'> | undefined;
  /** Whether the entry may be served in place of a failure. */
  coversError(found: Lookup): boolean;
  serve(found: Lookup, reuse: Reuse): MaybePromise<Result>;
  /** Starts a refresh in the background, unless one is under way. Returns false if this call can't have one. */
  refresh(found: Lookup): boolean;
  /** The flight to join, or the result of a call that may not compute. */
  flightFor(found: Lookup): MaybePromise<Flight | { readonly answer: Result }>;
  /**
   * Computes and stores the result. It must end the lease, through `conclude` if it comes to a result. A level
   * with `loading` is given a guard, and runs the app's code through that.
   */
  compute(found: Lookup, lease: Lease, hasFallback: boolean, guard?: LoadGuard): MaybePromise<Result>;
  /**
   * Counts the call as a miss, unless it has counted as a hit or a miss already. A page leaves it out, and
   * counts once it has a response.
   */
  countMiss?(found: Lookup): void;
  /** For a level whose leases hand a result that was not stored to those who waited. */
  share?(result: unknown): Result;
  /** For a level whose flights have `hasLeft`: ends a call that nobody waits for any more. */
  drop?(): Result;
  /** A page leaves it out: its `compute` only starts the handler, and a failure shows later, in the response. */
  loading?(): Loading;
}

/** Only ends a wait. No caller gets it, and it is no failure of the load. */
const SLOW = new Error('The soft time-out has passed');

/** Serves an entry from the cache, or computes it. A hit in memory returns synchronously. */
export function retrieve<Lookup extends Found, Result>(
  engine: Engine,
  call: Retrieval<Lookup, Result>,
): MaybePromise<Result> {
  return then(call.lookUp(), (found) => {
    const reuse = tryReuse(engine, call, found);
    if (reuse) return call.serve(found, reuse);
    if (!call.loading) return joinFlight(engine, call, found, false);
    const guard = new LoadGuard(engine, call.loading(), engine.closing);
    if (call.coversError(found)) return computeOrServeStale(engine, call, found, guard);
    return attempt(
      () => guard.call(found, () => joinFlight(engine, call, found, false, guard)),
      (error) => {
        call.countMiss?.(found);
        throw error;
      },
    );
  });
}

function tryReuse<Lookup extends Found>(
  { refresher }: Engine,
  call: Retrieval<Lookup, unknown>,
  found: Lookup,
): Reuse | undefined {
  const reuse = call.reuseOf(found);
  if (reuse && (reuse !== 'stale-while-revalidate' || call.refresh(found))) return reuse;
  const isFailing = found.state === 'stale' && refresher.failedLately(found.key) && call.coversError(found);
  return isFailing ? 'stale-if-error' : undefined;
}

function joinFlight<Lookup extends Found, Result>(
  engine: Engine,
  call: Retrieval<Lookup, Result>,
  missed: Lookup,
  hasFallback: boolean,
  guard?: LoadGuard,
): MaybePromise<Result> {
  return then(call.flightFor(missed), (flight) => {
    if ('answer' in flight) return flight.answer;
    let found = missed;
    const proceed = (result: WaitResult<Reuse>): MaybePromise<Result> => {
      // Nobody is left to take a result. A load still goes on for the cache's sake, unless its time is up.
      if (guard?.isAnswered && (result.kind !== 'compute' || guard.hasExpired)) {
        if (result.kind === 'compute') result.lease.end({ kind: 'abandoned' });
        return undefined as Result;
      }
      if (result.kind === 'hit') return call.serve(found, result.hit);
      if (result.kind === 'left' && call.drop) return call.drop();
      // With a fallback, the call may still end as a hit.
      if (!hasFallback) call.countMiss?.(found);
      if (result.kind === 'compute') return call.compute(found, result.lease, hasFallback, guard);
      if (result.kind === 'failed' && guard) return guard.share(result.error);
      if (result.kind === 'unstored' && call.share) return call.share(result.result);
      return call.compute(found, engine.singleFlight.alone().lease, hasFallback, guard);
    };
    if (flight.ownLease) return proceed({ kind: 'compute', lease: flight.ownLease });
    const waiting = engine.singleFlight.enter({
      key: () => found.key,
      tagKeys: flight.tagKeys,
      scope: flight.scope,
      lease: flight.lease,
      hasLeft: guard ? () => guard.isAnswered : flight.hasLeft,
      timeout: guard?.loading.policy.hardTimeout,
      storeFailed: missed.state === 'failed',
      lookAgain: () => then(call.lookUp(), (again) => tryReuse(engine, call, (found = again))),
    });
    return then(waiting, proceed);
  });
}

function computeOrServeStale<Lookup extends Found, Result>(
  engine: Engine,
  call: Retrieval<Lookup, Result>,
  stale: Lookup,
  guard: LoadGuard,
): MaybePromise<Result> {
  const { refresher } = engine;
  const { loading } = guard;
  let computing: Promise<Result> | undefined;
  let bounded: Promise<Result> | undefined;
  const report = (error: unknown): void => refresher.noteFirstFailure(stale.key, loading.describe(), error);
  const compute = (): MaybePromise<Result> => {
    const result = guard.call(stale, () => joinFlight(engine, call, stale, true, guard));
    if (!isPending(result)) return result;
    bounded = refresher.bounded((computing = result), engine.closing);
    return within(bounded, loading.policy.softTimeout, () => SLOW);
  };
  // The entry may have been invalidated during the computation, so it is looked up again.
  const fallBack = (error: unknown): MaybePromise<Result> =>
    then(call.lookUp(), (found) => {
      if (call.coversError(found)) {
        guard.isAnswered = true;
        if (error !== SLOW) report(error);
        else bounded?.catch((late: unknown) => engine.closing.aborted || report(late));
        return call.serve(found, 'stale-if-error');
      }
      call.countMiss?.(found);
      // With nothing to fall back on, a computation that is only slow is awaited after all.
      if (computing) return computing;
      throw error;
    });
  const served = attempt<MaybePromise<Result>>(compute, fallBack) as MaybePromise<Result>;
  return then(served, (result) => (call.countMiss?.(stale), result));
}

/** Reports how a computation ended, and wakes those who wait for it. */
export function conclude(
  events: Events,
  event: EntryEvent,
  lease: Lease,
  refusal: Refusal | undefined,
  outcome = outcomeOf(refusal),
): void {
  if (refusal) events.skipped('refuse', { reason: refusal.reason, ...event });
  else events.count('set', event);
  lease.end(outcome);
}

/** What those who waited do next, unless the level hands them its result. */
export function outcomeOf(refusal: Refusal | undefined): LeaseOutcome {
  if (!refusal || refusal === SUPERSEDED) return { kind: 'stored' };
  if (refusal.reason === 'aborted') return { kind: 'abandoned' };
  return { kind: refusal === OUTDATED || refusal === HISTORY_GAP ? 'retry' : 'pass' };
}

/** `reuseOf` for a level whose stale windows are its policy's. */
export function reuseUnder(policy: Policy, found: Found): 'fresh' | 'stale-while-revalidate' | undefined {
  if (found.state === 'fresh') return 'fresh';
  return withinWindow(found, policy, 'staleWhileRevalidate') ? 'stale-while-revalidate' : undefined;
}
