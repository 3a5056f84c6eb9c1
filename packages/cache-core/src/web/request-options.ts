import type { IncomingMessage } from 'node:http';
import { aBoolean, aFunction, checkValue, either, names, rule, type Rules } from '../foundation/check.js';
import { type Duration, spanOf } from '../foundation/duration.js';
import type { Events, Key } from '../foundation/events.js';
import { all, type MaybePromise, then } from '../foundation/maybe.js';
import { LIFETIME_RULES, type EntryOptions, type Policy, policyOf } from '../scope/policy.js';
import { canonical } from '../storage/canonical.js';
import type { FactorName } from './factors.js';

/** A value, or a function of the request that gives it. */
export type PerRequest<Value, Req = IncomingMessage> = Value | ((req: Req) => Value | Promise<Value>);

/** When a page or fragment expires or is invalidated. */
export interface RequestEntryOptions<Req = IncomingMessage> extends Pick<
  EntryOptions,
  'staleWhileRevalidate' | 'staleIfError'
> {
  /** How long the entry is fresh. Default: 60 seconds. */
  duration?: PerRequest<EntryOptions['duration'], Req>;
  /** `cache.invalidate()` with any of these invalidates the entry. Default: none. */
  tags?: PerRequest<EntryOptions['tags'], Req>;
  /** A change in any of these invalidates the entry. Default: none. */
  dependency?: PerRequest<EntryOptions['dependency'], Req>;
}

/** Which requests share a page or fragment. */
export interface VaryOptions<Req = IncomingMessage> {
  /** Whether the cache is used. Default: `true`. */
  enabled?: PerRequest<boolean, Req>;
  /** Plain data that goes into the key, or a function of the request that gives it. Default: none. */
  variations?: ((req: Req) => unknown) | Key;
  /** Whether the path goes into the key. Default: `true` for pages, `false` for fragments. */
  varyByRoute?: boolean;
  /** The query parameters that go into the key. Default: all for pages, none for fragments. */
  varyByParam?: readonly string[];
  /** A copy per session: `true` for express-session, or a function that names the visitor. Default: `false`. */
  varyBySession?: boolean | ((req: Req) => unknown);
  /** The names of factors, from `createCache({ factors })`, that go into the key. Default: none. */
  varyBy?: readonly FactorName[];
  /** Whether the entry depends on the values and queries that the request read before it. Default: `true`. */
  inherit?: boolean;
}

const PER_REQUEST = ['duration', 'tags', 'dependency'] as const;
const ZERO_DURATION =
  'the "duration" function gave 0, which means that the entry never expires. ' +
  'Give \'forever\' if you mean that. To skip the cache, use "enabled" or uncacheable()';
const ofTheRequest = rule('a function of the request', aFunction.accepts);

const plainData = rule('plain data', (value) => {
  try {
    return canonical(value) !== '';
  } catch {
    return false;
  }
});

export const REQUEST_ENTRY_RULES = {
  ...LIFETIME_RULES,
  duration: either(LIFETIME_RULES.duration, ofTheRequest),
  tags: either(LIFETIME_RULES.tags, ofTheRequest),
  dependency: either(LIFETIME_RULES.dependency, ofTheRequest),
} as const satisfies Rules;

export const VARY_RULES = {
  enabled: either(aBoolean, ofTheRequest),
  variations: either(plainData, ofTheRequest),
  varyByRoute: aBoolean,
  varyByParam: names,
  varyBySession: either(aBoolean, ofTheRequest),
  varyBy: names,
  inherit: aBoolean,
} as const satisfies Rules;

export function isEnabled<Req>({ enabled = true }: VaryOptions<Req>, req: Req): MaybePromise<boolean> {
  return typeof enabled === 'function' ? then(enabled(req), Boolean) : enabled;
}

/** The policy for one request. Fails if an option's function throws, or returns an invalid value. */
export function policyFor<Req>(
  owner: string,
  options: RequestEntryOptions<Req>,
  defaultLifetime: number,
  req: Req,
  events?: Events,
): MaybePromise<Policy> {
  const asked = PER_REQUEST.filter((name) => typeof options[name] === 'function');
  if (asked.length === 0) return policyOf(options as EntryOptions, defaultLifetime);
  // Reject instead of throwing, which would leave the promises of earlier functions without a handler.
  const results = asked.map((name) => {
    try {
      return (options[name] as (req: Req) => unknown)(req);
    } catch (error) {
      return Promise.reject(error);
    }
  });
  return then(all(results), (values) => {
    const resolved: Record<string, unknown> = { ...options };
    asked.forEach((name, index) => {
      const value = (resolved[name] = values[index]);
      if (value !== undefined) checkValue(owner, `the "${name}" option`, value, LIFETIME_RULES[name]);
      if (name === 'duration' && value !== undefined && spanOf(value as Duration) === 0)
        events?.warn('zero-duration', `${owner}: ${ZERO_DURATION}`);
    });
    return policyOf(resolved, defaultLifetime);
  });
}
