import { type MaybePromise, then } from '../foundation/maybe.js';
import type { Refusal } from '../foundation/reasons.js';
import { hasRowTags } from '../invalidation/row-tags.js';
import { entryIdOf } from '../invalidation/tag-versions.js';
import type { RequestContext } from '../scope/request.js';
import type { TrackedCache } from '../scope/tracked-cache.js';
import { ifStoreFails } from '../storage/guarded-store.js';
import type { Slot } from '../storage/record-store.js';
import { type Entry, type Payload, ttlUntil } from '../storage/records.js';
import type { Reader } from './reader.js';
import { entryOf } from './stamp.js';

/** Another result got there first. It is valid, so whoever waited is served. */
export const SUPERSEDED: Refusal = { reason: 'superseded' };
export const TOO_LARGE: Refusal = { reason: 'too-large' };

/** How a swap ended. With `slot`, the key held that record instead of the expected one. */
type Outcome = 'stored' | 'too-large' | { slot: Slot };

const ATTEMPTS = 4;

function isSame(one: Slot, other: Slot): boolean {
  return (
    one === other || (one?.bytes !== undefined && other?.bytes !== undefined && one.bytes.equals(other.bytes))
  );
}

/** Writes entries by swaps, so that a late result never replaces a newer one. */
export class Writer {
  constructor(
    private readonly cache: TrackedCache,
    private readonly reader: Reader,
  ) {}

  /** Replaces exactly `expected`. If something else is there, returns what. */
  replace(key: string, expected: Slot, entry: Entry): MaybePromise<Outcome> {
    const { records, tagVersions } = this.cache;
    const { stamps, keepUntil } = entry;
    const withoutRowTags = (): MaybePromise<Outcome> =>
      then(tagVersions.widen(stamps, keepUntil), (widened) =>
        typeof widened === 'string'
          ? 'too-large'
          : this.replace(key, expected, { ...entryOf(this.cache, entry, entry, entry.id), stamps: widened }),
      );
    const mirroring = tagVersions.mirrorsInUse?.prepare([{ key, stamps }]);
    return then(records.swapOne({ key, expected, record: entry, ttl: ttlUntil(keepUntil) }), (swapped) => {
      if (swapped) return then(mirroring, () => 'stored' as const);
      return then(records.readLatest([key]), ([slot]): MaybePromise<Outcome> => {
        if (!isSame(slot, expected)) return { slot };
        return hasRowTags(stamps) ? withoutRowTags() : 'too-large';
      });
    });
  }

  /**
   * Replaces what a lookup saw, or anything else but a fresh entry. Returns a refusal if it stored nothing.
   */
  putUnlessNewer(
    key: string,
    seen: Slot,
    entry: Entry,
    request: RequestContext | undefined,
  ): MaybePromise<Refusal | undefined> {
    const tryAgain = async (first: Outcome): Promise<Refusal | undefined> => {
      let expected = seen;
      let refusals = 0;
      for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
        const outcome = attempt === 0 ? first : await this.replace(key, expected, entry);
        if (outcome === 'stored') return undefined;
        // Believe `too-large` only the second time: another entry may have come and gone between the swap and
        // the read.
        if (outcome === 'too-large' && ++refusals > 1) return TOO_LARGE;
        if (outcome === 'too-large') continue;
        expected = outcome.slot;
        if (entryIdOf(expected) === entryIdOf(seen)) continue;
        const [found] = await this.reader.validate([key], [expected], request);
        if (found?.state === 'fresh') break;
      }
      return SUPERSEDED;
    };
    return then(this.replace(key, seen, entry), (first) =>
      first === 'stored' ? undefined : tryAgain(first),
    );
  }

  /** Gives a stored entry other content, such as a compressed body, if it is still there. */
  async amend<Meta>(key: string, stored: Entry, payload: Payload<Meta>): Promise<Entry<Meta> | undefined> {
    const record = entryOf(this.cache, stored, payload, stored.id);
    const swap = async (): Promise<boolean> =>
      this.cache.records.swapOne({ key, expected: stored, record, ttl: ttlUntil(stored.keepUntil) });
    return (await swap().catch(ifStoreFails(false))) ? record : undefined;
  }
}
