import {
  type Dependencies,
  type Dependency,
  type DependencyParts,
  partsOf,
  someDependencies,
} from '../dependencies/dependency.js';
import { checkGivenOptions, checkValue, isObject, type Rules } from '../foundation/check.js';
import { aDuration, aTimeout, type Duration, lifetimeOf, spanOf, timeoutOf } from '../foundation/duration.js';
import type { Events } from '../foundation/events.js';
import { warnIgnored } from '../foundation/surplus.js';
import { someTags, tagList, type Tags } from '../foundation/tags.js';
import type { Keyspace } from '../storage/keyspace.js';

/** When an entry expires or is invalidated, and how long its load may take. A page takes all but the last three. */
export interface EntryOptions {
  /** How long the entry is fresh. */
  duration?: Duration;
  /** `cache.invalidate()` with any of these tags invalidates the entry. */
  tags?: Tags;
  /** A change in any of these invalidates the entry. */
  dependency?: Dependencies;
  /** How long past its expiry the entry is served while one refresh runs. Default: not at all. */
  staleWhileRevalidate?: Duration;
  /** How long past its expiry the entry is served when a refresh fails. Default: not at all. */
  staleIfError?: Duration;
  /** After this long, an entry in its `staleIfError` window is served while the load goes on. Milliseconds, or text. Default: off. */
  softTimeout?: number | string;
  /** After this long, the load's signal aborts, and callers get that entry or a `TimeoutError`. Milliseconds, or text. Default: off. */
  hardTimeout?: number | string;
  /** How long this process repeats a load's error without loading. Default: not at all. */
  errorDuration?: Duration;
}

/** How a call takes its options: as one object, or in Yii's order, a duration and then a dependency. */
export type EntryArguments<Options = EntryOptions> =
  | [options?: Options | Duration | Dependencies]
  | [duration: Options | Duration | null | undefined, dependency: Dependencies | null | undefined];

/** `EntryOptions`, resolved. Times are in milliseconds. */
export interface Policy {
  readonly lifetime: number;
  /** A lifetime that the user chose limits the enclosing entries too; a default does not. */
  readonly explicit: boolean;
  readonly tags: readonly string[];
  readonly dependency: DependencyParts;
  readonly staleWhileRevalidate: number;
  readonly staleIfError: number;
  readonly softTimeout: number;
  readonly hardTimeout: number;
  readonly errorDuration: number;
}

/** The options that a page takes too. */
export const LIFETIME_RULES = {
  duration: aDuration,
  tags: someTags,
  dependency: someDependencies,
  staleWhileRevalidate: aDuration,
  staleIfError: aDuration,
} as const satisfies Rules;

export const ENTRY_RULES = {
  ...LIFETIME_RULES,
  softTimeout: aTimeout,
  hardTimeout: aTimeout,
  errorDuration: aDuration,
} as const satisfies Rules;

/** Resolves options that have been checked. */
export function policyOf(options: EntryOptions, defaultLifetime: number): Policy {
  return {
    lifetime: options.duration === undefined ? defaultLifetime : lifetimeOf(options.duration),
    explicit: options.duration !== undefined,
    tags: tagList(options.tags),
    dependency: partsOf(options.dependency),
    staleWhileRevalidate: spanOf(options.staleWhileRevalidate),
    staleIfError: spanOf(options.staleIfError),
    softTimeout: timeoutOf(options.softTimeout ?? Infinity),
    hardTimeout: timeoutOf(options.hardTimeout ?? Infinity),
    errorDuration: spanOf(options.errorDuration),
  };
}

/** Checks the `EntryArguments` of one call, and returns them as one object. */
export function entryOptionsOf<Options extends EntryOptions = EntryOptions>(
  owner: string,
  given: readonly unknown[],
  events?: Events,
  rules: Rules = ENTRY_RULES,
): Partial<NoInfer<Options>> {
  const first = given[0];
  if (typeof first === 'object' && someDependencies.accepts(first))
    return withDependencies<Options>(owner, {}, given, events);
  if (given.length <= 1) return optionsIn<Options>(owner, first, rules);
  return withDependencies(
    owner,
    optionsIn<Options>(owner, first ?? undefined, rules),
    given.slice(1),
    events,
  );
}

function optionsIn<Options>(owner: string, given: unknown, rules: Rules): Partial<Options> {
  if (given === undefined) return {};
  if (isObject(given)) {
    checkGivenOptions(owner, given, rules);
    return given as Partial<Options>;
  }
  checkValue(owner, 'the "duration" option', given, aDuration);
  return { duration: given } as Options;
}

function withDependencies<Options extends EntryOptions>(
  owner: string,
  options: Partial<Options>,
  rest: readonly unknown[],
  events: Events | undefined,
): Partial<Options> {
  const added: Dependency[] = [];
  // `forEach` and its like pass an index, and then the whole list.
  const isFromLoop =
    Number.isInteger(rest.at(-2)) && Array.isArray(rest.at(-1)) && !someDependencies.accepts(rest.at(-1));
  for (const argument of isFromLoop ? rest.slice(0, -2) : rest) {
    if (argument === undefined || argument === null || argument === false) continue;
    // Text or an object here is meant to invalidate the entry, so without it the entry would go stale.
    if (typeof argument === 'string' || typeof argument === 'object') {
      checkValue(owner, 'the argument after the duration', argument, someDependencies);
      added.push(...[argument as Dependencies].flat());
    } else warnIgnored(owner, argument, events);
  }
  if (added.length === 0) return options;
  if (typeof options.dependency === 'function')
    throw new TypeError(
      `${owner}: the "dependency" option is a function, so it must return every dependency`,
    );
  return { ...options, dependency: [options.dependency ?? [], added].flat() };
}

/** The keys of the tag records that a policy names. */
export function tagKeysOf(
  keys: Keyspace,
  { tags, dependency }: Pick<Policy, 'tags' | 'dependency'>,
): string[] {
  const tagKeys = tags.map((tag) => keys.tag(tag));
  for (const tag of dependency.tags) tagKeys.push(keys.tag(tag));
  for (const name of dependency.states) tagKeys.push(keys.ownTag('state', name));
  return tagKeys;
}
