import { tick } from '../foundation/process-wide.js';
import type { Touched } from '../invalidation/local-history.js';
import type { Scope } from '../scope/scope.js';
import type { TrackedCache } from '../scope/tracked-cache.js';

/** Keeps the order in which one process calls `set`, `delete` and `get` on a key, awaited or not. */
export class PendingWrites {
  private readonly latest = new Map<string, Promise<unknown>>();

  /** Waits for the writes to these keys that are under way. */
  settled(keys: readonly string[]): Promise<unknown> | undefined {
    if (this.latest.size === 0) return undefined;
    const writes = keys.flatMap((key) => this.latest.get(key) ?? []);
    return writes.length > 0 ? Promise.all(writes) : undefined;
  }

  /** Runs a write. `isSuperseded` tells it whether a later write to a key has begun. */
  async run<T>(
    keys: readonly string[],
    write: (isSuperseded: (key: string) => boolean) => Promise<T>,
  ): Promise<T> {
    let finish!: () => void;
    const own = new Promise<void>((resolve) => (finish = resolve));
    for (const key of keys) this.latest.set(key, own);
    try {
      return await write((key) => this.latest.get(key) !== own);
    } finally {
      for (const key of keys) if (this.latest.get(key) === own) this.latest.delete(key);
      finish();
    }
  }
}

/** Notes that the scope has deleted the key itself, so that it may write the key again. */
export function noteOwnDelete(scope: Scope | undefined, entryKey: string): void {
  if (scope) (scope.outermost.ownDeletes ??= new Map()).set(entryKey, tick());
}

/** Whether someone else deleted the key after the scope began: its data may then be outdated. */
export function deletedMeanwhile(cache: TrackedCache, scope: Scope, entryKey: string): Promise<Touched> {
  const since = scope.outermost.ownDeletes?.get(entryKey) ?? scope.since;
  return cache.tagVersions.touched({ since }, [cache.keys.readersOf(entryKey)]);
}
