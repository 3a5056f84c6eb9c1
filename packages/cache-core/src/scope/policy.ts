import {
  type Dependencies,
  type DependencyParts,
  partsOf,
  someDependencies,
} from '../dependencies/dependency.js';
import { checkGivenOptions, checkValue, isObject, type Rules } from '../foundation/check.js';
import { aDuration, type Duration, lifetimeOf, spanOf } from '../foundation/duration.js';
import { someTags, tagList, type Tags } from '../foundation/tags.js';
import type { Keyspace } from '../storage/keyspace.js';

/** When an entry expires or is invalidated. Every level takes these options. */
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
}

/** `EntryOptions`, resolved. Times are in milliseconds. */
export interface Policy {
  readonly lifetime: number;
  /** A lifetime that the user chose limits the enclosing entries too; a default does not. */
  readonly explicit: boolean;
  readonly tags: readonly string[];
  readonly dependency: DependencyParts;
  readonly staleWhileRevalidate: number;
  readonly staleIfError: number;
}

export const ENTRY_RULES = {
  duration: aDuration,
  tags: someTags,
  dependency: someDependencies,
  staleWhileRevalidate: aDuration,
  staleIfError: aDuration,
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
  };
}

/** Checks the options of one call, which may be just a duration. */
export function callOptions<Options extends EntryOptions>(
  owner: string,
  given: Options | Duration | undefined,
  rules: Rules = ENTRY_RULES,
): Partial<Options> {
  if (given === undefined) return {};
  if (isObject(given)) {
    checkGivenOptions(owner, given, rules);
    return given as Options;
  }
  checkValue(owner, 'the "duration" option', given, aDuration);
  return { duration: given } as Partial<Options>;
}

/** The keys of the tag records that a policy names. */
export function tagKeysOf(
  keys: Keyspace,
  { tags, dependency }: Pick<Policy, 'tags' | 'dependency'>,
): string[] {
  return [
    ...[...tags, ...dependency.tags].map((tag) => keys.tag(tag)),
    ...dependency.states.map((name) => keys.ownTag('state', name)),
  ];
}
