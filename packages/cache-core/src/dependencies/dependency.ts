import { aBoolean, checkOptions, rule, type Rules } from '../foundation/check.js';
import { aDuration, type Duration, spanOf } from '../foundation/duration.js';
import type { MaybePromise } from '../foundation/maybe.js';

/**
 * Something outside the cache whose change invalidates an entry. Make one with `fileDependency` or the
 * like.
 */
export interface Dependency {
  readonly [Symbol.toStringTag]: 'Dependency';
}

/** One dependency, or a list of them. */
export type Dependencies = Dependency | readonly Dependency[];

/** How often a dependency is checked. */
export interface DependencyOptions {
  /** Whether one check is reused for a whole request. Default: `true`. */
  reusable?: boolean;
  /** How long this process reuses one check. A change can go unseen for that long. Default: 0. */
  checkEvery?: Duration;
}

/**
 * Reads the current state of a dependency. Entries store its id and a digest of that state, never its code.
 */
export interface Probe {
  readonly id: string;
  /**
   * For a probe that must ask a server for its id, and has one of its own until `look` or this has: whether
   * its id is the given one. It never rejects.
   */
  readonly hasId?: (id: string) => MaybePromise<boolean>;
  /** Returns plain data. */
  readonly look: () => MaybePromise<unknown>;
  readonly reusable: boolean;
  readonly checkEvery: number;
}

/** Every dependency comes down to these. */
export interface DependencyParts {
  readonly tags: readonly string[];
  readonly states: readonly string[];
  readonly probes: readonly Probe[];
}

const PARTS = Symbol.for('x-cache.dependency');
const NOTHING: DependencyParts = { tags: [], states: [], probes: [] };

export const DEPENDENCY_RULES: Rules = { reusable: aBoolean, checkEvery: aDuration };

const isDependency = (value: unknown): boolean =>
  typeof value === 'object' && value !== null && PARTS in value;

export const someDependencies = rule(
  'a dependency, such as fileDependency(path), or a list of them',
  (value) => (Array.isArray(value) ? value.every(isDependency) : isDependency(value)),
);

export function dependencyOn(parts: Partial<DependencyParts>): Dependency {
  return Object.freeze({ [Symbol.toStringTag]: 'Dependency' as const, [PARTS]: { ...NOTHING, ...parts } });
}

/** A dependency on what `look` returns. `id` must mean the same thing in every process. */
export function probeDependency(
  owner: string,
  probe: Pick<Probe, 'id' | 'hasId' | 'look'>,
  options: DependencyOptions = {},
  rules = DEPENDENCY_RULES,
): Dependency {
  checkOptions(owner, options, rules);
  const { reusable = true, checkEvery } = options;
  return dependencyOn({ probes: [Object.assign(probe, { reusable, checkEvery: spanOf(checkEvery) })] });
}

export function partsOf(dependencies: Dependencies | undefined): DependencyParts {
  if (dependencies === undefined) return NOTHING;
  if (PARTS in dependencies) return dependencies[PARTS] as DependencyParts;
  const parts = (dependencies as readonly Dependency[]).map(partsOf);
  return {
    tags: parts.flatMap((part) => part.tags),
    states: parts.flatMap((part) => part.states),
    probes: parts.flatMap((part) => part.probes),
  };
}
