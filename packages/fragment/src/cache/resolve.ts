import { types } from 'node:util';
import {
  type Address,
  all,
  attempt,
  canonical,
  isInput,
  isRefusal,
  type MaybePromise,
  type Policy,
  type Reason,
  type Refusal,
  then,
  unwatched,
} from '@x/cache-core/internal';
import {
  checkFactors,
  factorReader,
  type InputReader,
  isEnabled,
  policyFor,
  requestKey,
  type RequestKey,
} from '@x/cache-core/internal/web';
import { type Call, nameOf } from './call.js';
import type { FragmentContext } from './context.js';
import { inputReaderFor, type ViewLocals } from './inputs.js';

interface Resolution {
  readonly call: Call;
  readonly context: FragmentContext;
  readonly policy: Policy;
  /** What the middleware's options and the call's own add to the key. */
  readonly keys: readonly [common: RequestKey, own: RequestKey];
}

/** A fragment to be looked up. */
export interface ResolvedCall extends Resolution {
  readonly address: Address;
  readonly inputs: InputReader;
}

/** A fragment that bypasses the cache. With a `refusal`, the entries that enclose it are not stored either. */
export interface Bypass extends Omit<Resolution, 'keys'>, Partial<Pick<Resolution, 'keys'>> {
  readonly address?: undefined;
  readonly reason: Reason;
  readonly refusal?: Refusal;
}

const DEFAULT_LIFETIME = 60_000;
const KEY_TOO_LARGE: Refusal = { reason: 'key-too-large' };

/** Computes a call's key and policy for this request. Synchronous unless one of the app's functions is not. */
export function resolveCall(
  call: Call,
  context: FragmentContext,
  view?: ViewLocals,
): MaybePromise<ResolvedCall | Bypass> {
  checkFactors(`${call.kind}()`, context.core, call.options);
  const inputs = inputReaderFor(call, context, view);
  const results = startAll(
    () => resolveKey(call, context, inputs),
    // These don't affect the text, so their reads are no inputs of an enclosing entry.
    () => unwatched(() => mergedPolicy(call, context)),
    () => unwatched(() => isEnabledByBoth(call, context)),
  );
  return then(results, ([key, policy, enabled]): ResolvedCall | Bypass => {
    if (isRefusal(key)) return { call, context, policy, reason: key.reason, refusal: key };
    const { keys, address } = key;
    return enabled
      ? { call, context, policy, keys, address, inputs }
      : { call, context, policy, keys, reason: 'disabled' };
  });
}

/** Starts every task before awaiting any, so the app's functions run before its loop variables change. */
function startAll<T extends unknown[]>(
  ...tasks: { [K in keyof T]: () => MaybePromise<T[K]> }
): MaybePromise<T> {
  const results: unknown[] = [];
  try {
    for (const task of tasks) results.push(task());
  } catch (error) {
    void Promise.allSettled(results);
    throw error;
  }
  return all(results) as MaybePromise<T>;
}

function resolveKey(
  call: Call,
  context: FragmentContext,
  inputs: InputReader,
): MaybePromise<Pick<ResolvedCall, 'keys' | 'address'> | Refusal> {
  const { core, common, request } = context;
  const buildKey = (): MaybePromise<Pick<ResolvedCall, 'keys' | 'address'> | Refusal> =>
    // The call's own key first: its variations may read loop variables, which change once we have waited.
    then(requestKey(core, call.options, request.req), (own) =>
      then(requestKey(core, common, request.req), (shared) => {
        if (isRefusal(own)) return own;
        if (isRefusal(shared)) return shared;
        const keys = [shared, own] as const;
        return { keys, address: addressOf(call, context, keys, inputs) };
      }),
    );
  return attempt(buildKey, (error) => ifTooLarge(call, context, error));
}

function addressOf(
  call: Call,
  { core, request }: FragmentContext,
  [common, own]: Resolution['keys'],
  inputs: InputReader,
): Address {
  // Without spaces, so that a short key is kept readable and needs no digest.
  const name = `${call.kind}|${canonical(call.id, 'The id')}|${common.text}|${own.text}|${call.keyText?.() ?? ''}`;
  return {
    key: core.keys.entry('fragment', name),
    keyedBy: common.factors.size === 0 ? own.factors : new Map([...common.factors, ...own.factors]),
    readFactor: (id) => (isInput(id) ? inputs.read(id) : factorReader(core, request.req)(id)),
  };
}

// A visitor can make a key too long, and must still get the page. Data of the wrong kind is the app's mistake.
function ifTooLarge(call: Call, { core }: FragmentContext, error: unknown): Refusal {
  if (!types.isNativeError(error) || error.name !== 'RangeError') throw error;
  core.events.warn(
    KEY_TOO_LARGE.reason,
    `The ${nameOf(call)} is not cached: ${error.message}`,
    error.message,
  );
  return KEY_TOO_LARGE;
}

function mergedPolicy(
  { kind, options }: Call,
  { core, common, request: { req } }: FragmentContext,
): MaybePromise<Policy> {
  const { duration = common.duration, tags, dependency } = options;
  const { staleWhileRevalidate = common.staleWhileRevalidate, staleIfError = common.staleIfError } = options;
  const { softTimeout = common.softTimeout, hardTimeout = common.hardTimeout } = options;
  const { errorDuration = common.errorDuration } = options;
  const own = {
    duration,
    tags,
    dependency,
    staleWhileRevalidate,
    staleIfError,
    softTimeout,
    hardTimeout,
    errorDuration,
  };
  return then(policyFor(`${kind}()`, own, DEFAULT_LIFETIME, req, core.events), (policy) => {
    if (common.tags === undefined && common.dependency === undefined) return policy;
    const shared = { tags: common.tags, dependency: common.dependency };
    return then(policyFor('fragmentCache()', shared, DEFAULT_LIFETIME, req), (more) => ({
      ...policy,
      tags: [...policy.tags, ...more.tags],
      dependency: {
        tags: [...policy.dependency.tags, ...more.dependency.tags],
        states: [...policy.dependency.states, ...more.dependency.states],
        probes: [...policy.dependency.probes, ...more.dependency.probes],
      },
    }));
  });
}

function isEnabledByBoth(
  { options }: Call,
  { caches, common, request: { req } }: FragmentContext,
): MaybePromise<boolean> {
  return caches && then(isEnabled(options, req), (own) => own && isEnabled(common, req));
}
