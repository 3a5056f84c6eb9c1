import { type Dependencies, partsOf, someDependencies } from '../dependencies/dependency.js';
import { checkValue } from '../options/check.js';
import { aDuration, type Duration, spanOf } from '../options/duration.js';
import { tagArguments, type Tags } from '../options/tags.js';
import debug from 'debug';
import { currentScope } from './scope.js';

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
  currentScope()?.declare({ tags: [], dependency: partsOf(dependency) });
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
  if (scope?.caches) scope.basis.limitTo(Date.now() + spanOf(duration));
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
  scope.basis.refuse({ reason: 'uncacheable' });
}
