import type { TrackedCache } from '../scope/tracked-cache.js';
import type { Entry } from '../storage/records.js';
import { type Found, isInput } from './reader.js';
import type { Address, FactorReader } from './variants.js';

/** The hits at one primary key that were chosen by the same ids, by the values of those. */
interface Group {
  readonly ids: readonly string[];
  readonly hits: Map<string, Found>;
}

/** In milliseconds. A lookup in the store also tells it what is in use, and lets a local copy expire. */
const REMEMBERED_FOR = 100;
const MOST_HITS = 1000;
const MOST_GROUPS = 4;
const LONGEST_VALUES = 2000;

/**
 * Repeats a hit without asking the store, while nothing in the store has changed.
 *
 * A store in this process's memory counts every write and deletion in its `revision`. While that is the same,
 * the same reads would give the same indexes, entry and tag records, so the entry is as valid as it was. An
 * entry with a dependency, or a tag of another cache, can change without the store, and is never remembered.
 */
export class RecentHits {
  private groups = new Map<string, Group[]>();
  private revision: number | undefined;
  private until = 0;
  private count = 0;

  constructor(private readonly cache: TrackedCache) {}

  /** The store's revision, unless it can't tell now or the cache must do something else first. */
  private get revisionNow(): number | undefined {
    const {
      records: { guard },
      tagVersions,
    } = this.cache;
    return guard.closed || tagVersions.backlog.isDue ? undefined : guard.store.revision?.();
  }

  /** The hit for this address, if it is remembered. If not, `remember` may follow in the same tick. */
  recall({ key, readFactor }: Address): Found | undefined {
    const revision = this.revisionNow;
    const now = Date.now();
    if (revision !== this.revision || now >= this.until || now < this.until - REMEMBERED_FOR) {
      if (this.count > 0) this.groups = new Map();
      [this.revision, this.until, this.count] = [revision, now + REMEMBERED_FOR, 0];
      return undefined;
    }
    for (const { ids, hits } of this.groups.get(key) ?? []) {
      const hit = hits.get(textOf(ids, readFactor));
      if (hit) return now < (hit.entry as Entry).freshUntil ? hit : undefined;
    }
    return undefined;
  }

  /** `chosenBy` is what a request must match to get this entry. */
  remember(key: string, hit: Found, chosenBy: ReadonlyMap<string, string>): void {
    const { entry, state } = hit;
    if (state !== 'fresh' || !entry || entry.samples.length + entry.foreign.length > 0) return;
    if (this.revision === undefined || this.revision !== this.revisionNow || this.count === MOST_HITS) return;
    const ids = [...chosenBy.keys()];
    const text = textOf(ids, (id) => chosenBy.get(id));
    // Any other factor is a function of the app's, which must not run twice in a lookup.
    if (text.length > LONGEST_VALUES || !ids.every((id) => isInput(id) || id.startsWith('header:'))) return;
    const groups = this.groups.get(key) ?? [];
    let group = groups.find(
      (each) => each.ids.length === ids.length && each.ids.every((id, at) => id === ids[at]),
    );
    if (!group && groups.length < MOST_GROUPS) groups.push((group = { ids, hits: new Map() }));
    group?.hits.set(text, hit);
    this.groups.set(key, groups);
    this.count++;
  }
}

/** A value that isn't at hand gives a text that no hit has. */
function textOf(ids: readonly string[], read: FactorReader): string {
  let text = '';
  for (const id of ids) {
    const value = read(id);
    text += typeof value === 'string' ? `${value.length}:${value}` : '?';
  }
  return text;
}
