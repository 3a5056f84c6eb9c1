import { processWide, tick } from '../foundation/process-wide.js';
import type { Store } from '../storage/store.js';
import { recordKeyOf } from './generations.js';

/** Whether any of some tags was invalidated during a span. `unknown` if the history can't tell. */
export type Touched = 'yes' | 'no' | 'unknown';

const REMEMBERED = 10_000;
const histories = processWide('local-histories', () => new WeakMap<object, LocalHistory>());

/**
 * When this process last invalidated each tag, in logical time. For an in-process store, that is every
 * invalidation. Two batches of tags are kept; a span that reaches back before them is `unknown`.
 */
export class LocalHistory {
  private recent = new Map<string, number>();
  private older = new Map<string, number>();
  /** For a table, the generation that its latest invalidations all kept, and the time of the one before them. */
  private readonly kept = new Map<string, { readonly generation: string; readonly after: number }>();
  private olderEndsAt = 0;
  private forgottenUpTo = 0;
  /** When the latest invalidation began. */
  lastAt = 0;

  /** Caches on one store share a history. */
  static of(store: Store): LocalHistory {
    const identity = store.heap ?? store;
    let history = histories.get(identity);
    if (!history) histories.set(identity, (history = new LocalHistory()));
    return history;
  }

  /** `kept` are the keys of the generations that it leaves in the records of those tags. */
  record(tagKeys: readonly string[], kept: readonly string[]): void {
    const runs = kept.map((generation) => ({ generation, after: this.invalidatedAt(generation) }));
    this.lastAt = tick();
    for (const key of tagKeys) {
      this.kept.delete(key);
      if (this.recent.set(key, this.lastAt).size < REMEMBERED) continue;
      this.forgottenUpTo = this.olderEndsAt;
      this.olderEndsAt = this.lastAt;
      this.older = this.recent;
      this.recent = new Map();
    }
    for (const run of runs) this.kept.set(recordKeyOf(run.generation), run);
  }

  touched(since: number, tagKeys: Iterable<string>): Touched {
    if (this.lastAt < since) return 'no';
    for (const key of tagKeys) if (this.invalidatedAt(key) > since) return 'yes';
    return this.forgottenUpTo > since ? 'unknown' : 'no';
  }

  private invalidatedAt(key: string): number {
    const recordKey = recordKeyOf(key);
    const run = this.kept.get(recordKey);
    return run?.generation === key
      ? run.after
      : (this.recent.get(recordKey) ?? this.older.get(recordKey) ?? 0);
  }
}
