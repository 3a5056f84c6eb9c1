import debug from 'debug';
import { type Dependencies, partsOf, someDependencies } from '../dependencies/dependency.js';
import { checkValue } from '../foundation/check.js';
import { aDuration, type Duration, spanOf } from '../foundation/duration.js';
import type { Refusal } from '../foundation/reasons.js';
import { warnOfSurplus } from '../foundation/surplus.js';
import { tagArguments, type Tags } from '../foundation/tags.js';
import { DependencySet } from './dependency-set.js';
import { currentScope } from './scope.js';
import type { TrackedCache } from './tracked-cache.js';

const trace = debug('x-cache:scope');

/**
 * Tags the loader, fragment or page that is running, and all that enclose it. Elsewhere it does nothing.
 *
 * @example
 * addTags(`post:${post.id}`);
 */
export function addTags(...tags: Tags[]): void {
  const checked = tagArguments('addTags()', tags);
  currentScope()?.declare({ tags: checked, dependency: partsOf(undefined) });
}

/**
 * Makes the running computation depend on something. It is sampled now, so call this before reading it.
 *
 * @example
 * addDependency(fileDependency(path));
 */
export function addDependency(dependency: Dependencies): void {
  checkValue('addDependency()', 'the argument', dependency, someDependencies);
  const scope = currentScope();
  const rest = Array.from(arguments as ArrayLike<Dependencies>).slice(1);
  // Not the list that `forEach` passes after the index.
  const more = rest.every(someDependencies.accepts) ? rest : [];
  warnOfSurplus('addDependency()', rest, more.length, scope?.cache?.events);
  scope?.declare({ tags: [], dependency: partsOf([dependency, ...more].flat()) });
}

/**
 * Makes the running computation's result expire within this time from now. With 0 it is not stored.
 *
 * @example
 * limitDuration(token.expiresIn);
 */
export function limitDuration(duration: Duration): void {
  checkValue('limitDuration()', 'the argument', duration, aDuration);
  const scope = currentScope();
  warnOfSurplus('limitDuration()', arguments, 1, scope?.cache?.events);
  if (scope?.caches) scope.dependencies.limitTo(Date.now() + spanOf(duration));
}

/**
 * Keeps the running computation's result, and all that enclose it, from being stored or shared.
 *
 * @example
 * if (post.draft) uncacheable('a draft');
 */
export function uncacheable(why?: string): void {
  const scope = currentScope();
  if (!scope?.caches) return;
  trace('this %s is uncacheable: %s', scope.kind, why ?? 'no reason given');
  scope.dependencies.refuse({ reason: 'uncacheable' });
}

/** Records an uncached read: the running computation, and later pages and fragments, depend on these tags. */
export function dependOn(
  cache: TrackedCache,
  tagKeys: readonly string[],
  level: 'value' | 'query',
  refusal?: Refusal,
): void {
  const scope = currentScope();
  if (!scope) return;
  const dependencies = new DependencySet();
  for (const key of tagKeys) dependencies.addTag(cache, key);
  if (refusal) dependencies.refuse(refusal);
  scope.absorb(dependencies, level);
}
