import type { TrackedCache } from '../scope/tracked-cache.js';
import { type Found, isInput, namesIn, PRESENT_NAMES } from './reader.js';
import type { Address } from './variants.js';

/** A decision tree: a hit, or the id of the factor whose value leads further. */
interface Choice {
  readonly id: string | undefined;
  readonly hit: Found | undefined;
  readonly byValue: Map<string, Choice>;
}

/** In milliseconds. A lookup in the store also tells it what is in use, and lets a local copy expire. */
const REMEMBERED_FOR = 100;
const MOST_HITS = 1000;

const LONGEST_VALUES = 2000;
const NO_BRANCHES = new Map<string, Choice>();

/**
 * Repeats a hit without asking the store, while nothing in the store has changed.
 *
 * A store in this process's memory counts every change to its content in its `revision`. While that is the same,
 * the same reads would give the same indexes, entry and tag records, so the entry is as valid as it was. An
 * entry with a dependency, or a tag of another cache, can change without the store, and is never remembered.
 */
export class RecentHits {
  private byKey = new Map<string, Choice>();

  private revision: number | undefined;
  private until = 0;
  private count = 0;

  constructor(private readonly cache: TrackedCache) {}

  /** The store's revision, unless it can't tell now or the cache must do something else first. */
  private get revisionNow(): number | undefined {
    const { records, tagVersions } = this.cache;
    return tagVersions.backlog.isDue ? undefined : records.revision;
  }

  /** The hit for this address, if it is remembered. */
  recall({ key, readFactor }: Address): Found | undefined {
    const revision = this.revisionNow;
    const now = Date.now();
    if (revision !== this.revision || now >= this.until || now < this.until - REMEMBERED_FOR) {
      if (this.count > 0) this.byKey = new Map();
      [this.revision, this.until, this.count] = [revision, now + REMEMBERED_FOR, 0];
      return undefined;
    }
    let choice = this.byKey.get(key);
    // A value that isn't at hand, such as a promise, leads nowhere.
    while (choice?.id !== undefined) choice = choice.byValue.get(readFactor(choice.id) as string);
    return now < (choice?.hit?.entry?.freshUntil ?? 0) ? choice?.hit : undefined;
  }

  /** For what a lookup has found without waiting. */
  remember(key: string, found: Found): void {
    const { entry, state } = found;
    if (state !== 'fresh' || !entry || entry.samples.length + entry.foreign.length > 0) return;
    if (this.revision === undefined || this.revision !== this.revisionNow || this.count === MOST_HITS) return;

    const factors = chosenBy(found);
    let length = 0;
    for (const [id, value] of factors) {
      // Any other factor is a function of the app's, which must not run twice in a lookup.
      if ((length += value.length) > LONGEST_VALUES || !(isInput(id) || id.startsWith('header:'))) return;
    }
    let [branches, branch] = [this.byKey, key];
    for (const [id, value] of factors) {
      let choice = branches.get(branch);
      if (!choice) branches.set(branch, (choice = { id, hit: undefined, byValue: new Map() }));
      else if (choice.id !== id) return;
      [branches, branch] = [choice.byValue, value];
    }
    branches.set(branch, { id: undefined, hit: found, byValue: NO_BRANCHES });
    this.count++;
  }
}

/** All that a request must match, besides the primary key, to be given this entry. */
function chosenBy({ factors, entry }: Found): ReadonlyMap<string, string> {
  const names = namesIn(entry);
  return factors ?? new Map(names === undefined ? [] : [[PRESENT_NAMES, names]]);
}
