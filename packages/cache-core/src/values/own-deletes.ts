import type { Core } from '../core.js';
import { tick } from '../process-wide.js';
import type { Scope } from '../scope/scope.js';

/** Notes that the scope has deleted the key itself, so that it may write the key again. */
export function noteOwnDelete(scope: Scope | undefined, entryKey: string): void {
  if (scope) (scope.outermost.ownDeletes ??= new Map()).set(entryKey, tick());
}

/** Whether someone else deleted the key after the scope began: its data may then be outdated. */
export function deletedMeanwhile(core: Core, scope: Scope, entryKey: string): Promise<boolean> {
  const since = scope.outermost.ownDeletes?.get(entryKey) ?? scope.since;
  return core.ledger.knownInvalidated({ since }, [core.keys.readersOf(entryKey)]);
}
