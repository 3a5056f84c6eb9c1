import type { EntryOptions } from '@x/cache-core';
import { currentScope, declareIn, policyOf, type Scope } from '@x/cache-core/internal';
import { passOutward } from '@x/cache-core/internal/web';
import type { Call } from './call.js';
import type { Bypass, ResolvedCall } from './resolve.js';

/** Tells the enclosing entry what a fragment's key varies by. */
export function passKeysOutward({ keys }: ResolvedCall | Bypass, parent: Scope): void {
  if (!keys) return;
  const [common, own] = keys;
  // An enclosing fragment has the middleware's variations in its own key.
  passOutward(parent.kind === 'fragment' ? { ...common, outward: undefined } : common, parent.dependencies);
  passOutward(own, parent.dependencies);
}

/**
 * The text of an uncached fragment still ends up in the enclosing entry, so that entry takes over its key
 * factors, tags, dependencies and explicit duration.
 */
export function passPolicyOutward(bypass: Bypass, parent: Scope): void {
  const { context, policy, refusal } = bypass;
  passKeysOutward(bypass, parent);
  declareIn(parent.dependencies, context.core, policy.tags, policy.dependency, context.request);
  if (policy.explicit) parent.dependencies.limitTo(Date.now() + policy.lifetime);
  if (refusal) parent.dependencies.refuse(refusal);
}

const POLICY_OPTIONS = new Set(['duration', 'tags', 'dependency']);

/**
 * Call before rendering a fragment that no `fragmentCache()` covers, as in a background job. The enclosing
 * entry takes over its tags, dependencies and duration, or is not stored if an option needs a request.
 */
export function noteUncovered({ options }: Call): void {
  const scope = currentScope();
  if (!scope?.caches) return;
  const needsRequest = Object.entries(options).some(([name, value]) =>
    POLICY_OPTIONS.has(name) || name === 'variations'
      ? typeof value === 'function'
      : name.startsWith('varyBy') && value,
  );
  if (needsRequest) return scope.dependencies.refuse({ reason: 'uncacheable' });
  const policy = policyOf(options as EntryOptions, Infinity);
  scope.declare(policy);
  scope.dependencies.limitTo(Date.now() + policy.lifetime);
}
