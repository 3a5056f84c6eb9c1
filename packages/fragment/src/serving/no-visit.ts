import { currentScope, policyOf } from '@x/cache-core/internal';
import type { EntryOptions } from '@x/cache-core';
import type { Call } from './call.js';

const ENDINGS = new Set(['duration', 'tags', 'dependency']);

/**
 * Call it before the body of a fragment that no `fragmentCache()` covers, as in a job. What encloses it
 * takes over its terms, or is not stored if they need a request.
 */
export function noteUncovered({ options }: Call): void {
  const scope = currentScope();
  if (!scope?.caches) return;
  const needsRequest = Object.entries(options).some(([name, value]) =>
    ENDINGS.has(name) || name === 'variations'
      ? typeof value === 'function'
      : name.startsWith('varyBy') && value,
  );
  if (needsRequest) return scope.basis.refuse({ reason: 'uncacheable' });
  const policy = policyOf(options as EntryOptions, Infinity);
  scope.declare(policy);
  scope.basis.limitTo(Date.now() + policy.lifetime);
}
