import { aFunction, aName, checkOptions, checkValue, isObject } from '../foundation/check.js';
import { spanOf } from '../foundation/duration.js';
import { tagArguments, type Tags } from '../foundation/tags.js';
import { warnOfSurplus } from '../foundation/surplus.js';
import {
  type Dependencies,
  type Dependency,
  DEPENDENCY_RULES,
  dependencyOn,
  type DependencyOptions,
  partsOf,
  probeDependency,
  someDependencies,
} from './dependency.js';

/** Takes the options off the end of a list of arguments, if they are there. */
function splitOptions<T>(owner: string, given: readonly (T | DependencyOptions)[]): [T[], DependencyOptions] {
  const last = given.at(-1);
  if (!isObject(last) || someDependencies.accepts(last)) return [given as T[], {}];
  checkOptions(owner, last, DEPENDENCY_RULES);
  return [given.slice(0, -1) as T[], last];
}

/**
 * Changes when one of the tags is invalidated. Tags are checked on every read, whatever the options.
 *
 * @example
 * await cache.set('top', posts, { dependency: tagDependency('posts') });
 */
export function tagDependency(...tags: Tags[] | [...Tags[], DependencyOptions]): Dependency {
  const [given] = splitOptions<Tags>('tagDependency()', tags);
  return dependencyOn({ tags: tagArguments('tagDependency()', given) });
}

/**
 * Changes when `cache.setState(name, value)` changes the state. It is checked on every read.
 *
 * @example
 * await cache.set('menu', menu, { dependency: globalStateDependency('theme') });
 */
export function globalStateDependency(name: string, options: DependencyOptions = {}): Dependency {
  warnOfSurplus('globalStateDependency()', arguments, 2);
  checkValue('globalStateDependency()', 'the name', name, aName);
  checkOptions('globalStateDependency()', options, DEPENDENCY_RULES);
  return dependencyOn({ states: [name] });
}

/**
 * Changes when the function's result does. The result is plain data, or a promise of it. Entries
 * keep only the name, so one name must always stand for the same expression.
 *
 * @example
 * expressionDependency('today', () => new Date().toDateString());
 */
export function expressionDependency(
  name: string,
  expression: () => unknown,
  options?: DependencyOptions,
): Dependency {
  warnOfSurplus('expressionDependency()', arguments, 3);
  checkValue('expressionDependency()', 'the name', name, aName);
  checkValue('expressionDependency()', 'the expression', expression, aFunction);
  return probeDependency('expressionDependency()', { id: `expression:${name}`, look: expression }, options);
}

/**
 * Changes when any of the dependencies does. Options at the end apply to them all.
 *
 * @example
 * chainedDependency(fileDependency('menu.json'), tagDependency('menu'));
 */
export function chainedDependency(
  ...dependencies: Dependencies[] | [...Dependencies[], DependencyOptions]
): Dependency {
  const [given, { reusable, checkEvery }] = splitOptions<Dependencies>('chainedDependency()', dependencies);
  for (const each of given) checkValue('chainedDependency()', 'each argument', each, someDependencies);
  const parts = partsOf(given.flat());
  const probes = parts.probes.map((probe) => ({
    ...probe,
    reusable: reusable ?? probe.reusable,
    checkEvery: checkEvery === undefined ? probe.checkEvery : spanOf(checkEvery),
  }));
  return dependencyOn({ ...parts, probes });
}
