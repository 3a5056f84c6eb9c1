import type { LeaseOutcome } from './lease.js';
import { isObject } from '../foundation/check.js';
import type { Scope } from '../scope/scope.js';

const DEEPEST_CAUSE = 5;

/** As Node, `fetch` and the AWS SDK name it; axios; and got. */
const ABORTS: readonly unknown[] = ['AbortError', 'CanceledError', 'CancelError'];

/** The signal that each load was given, by its scope. A loader may hand it on to the loads inside it. */
export const signalsOfLoads = new WeakMap<Scope, AbortSignal>();

function causesOf(error: unknown): Record<string, unknown>[] {
  const causes = [];
  for (let each = error; isObject(each) && causes.length < DEEPEST_CAUSE; each = each.cause)
    causes.push(each);
  return causes;
}

/**
 * What a loader's error means for the callers that waited for it. They share it, unless the caller that led
 * was aborted: that says nothing about the source, so they load for themselves. `signal` is the cache's own.
 */
export function outcomeOfFailure(
  error: unknown,
  signal: AbortSignal,
  caller: Scope | undefined,
): LeaseOutcome {
  if (signal.aborted) return { kind: 'failed', error };
  const causes = causesOf(error);
  const res = caller?.request?.res;
  // An abort can have any error as its reason, so a client that has gone counts too.
  if (res?.destroyed && !res.writableEnded) return { kind: 'abandoned' };
  if (causes.some(({ name }) => ABORTS.includes(name))) return { kind: 'retry' };
  for (let around = caller; around; around = around.parent)
    if (causes.includes(signalsOfLoads.get(around)?.reason as never)) return { kind: 'retry' };
  // `AbortSignal.timeout()` may be this caller's deadline, or the loader's own limit on a sick source.
  const worthOneRetry = causes.some(
    (cause) => cause instanceof DOMException && cause.name === 'TimeoutError',
  );
  return { kind: 'failed', error, worthOneRetry };
}
