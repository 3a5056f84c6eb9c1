import { type MaybePromise, then } from '../foundation/maybe.js';
import { randomId } from '../foundation/random-id.js';
import type { RecordStore, Slot, Swap } from '../storage/record-store.js';
import { NEVER, type StoredRecord, type TagRecord, ttlUntil } from '../storage/records.js';

export type HeldTags = Map<string, TagRecord & StoredRecord>;

export interface VersionChange {
  readonly from: string;
  readonly to: string;
}

const ROUNDS = 5;
const KEPT_FOR_NEXT_ATTEMPT = 60 * 60_000;

// A little longer than asked, so that the next entries under the tag need no write.
function withMargin(keepUntil: number): number {
  return Math.min(NEVER, Math.ceil(keepUntil + (keepUntil - Date.now()) / 4 + 1000));
}

function renewed(slot: Slot, keepUntil: number): TagRecord {
  if (slot?.kind !== 'tag') return { kind: 'tag', version: randomId(), keepUntil };
  return { kind: 'tag', version: slot.version, keepUntil, since: slot.since };
}

/**
 * A tag's record lives as long as the entries under it. It is only ever written by a swap, so no
 * writer can bring back a version that an invalidation has deleted.
 */
export class TagRecords {
  constructor(
    private readonly records: RecordStore,
    private readonly rootKey: string,
  ) {}

  /**
   * Creates or extends each tag's record to last until `keepUntil`. Returns `undefined` if its swaps keep
   * failing.
   */
  hold(tagKeys: readonly string[], keepUntil: number): MaybePromise<HeldTags | undefined> {
    const held: HeldTags = new Map();
    const holdRest = (pending: readonly string[], round: number): MaybePromise<HeldTags | undefined> => {
      if (pending.length === 0) return held;
      if (round === ROUNDS) return undefined;
      return then(this.tryToHold(pending, keepUntil, held), (lost) => holdRest(lost, round + 1));
    };
    return holdRest(tagKeys, 0);
  }

  /**
   * Notes that these records existed at `since`, and keeps them long enough for the next computation to find
   * them. A record that has changed meanwhile is left alone.
   */
  noteExisting(held: HeldTags, tagKeys: readonly string[], since: number): MaybePromise<unknown> {
    const swaps = tagKeys.map((key): Swap => {
      const expected = held.get(key) as TagRecord;
      const keepUntil = Math.max(expected.keepUntil, Date.now() + KEPT_FOR_NEXT_ATTEMPT);
      return {
        key,
        expected,
        record: { ...renewed(expected, keepUntil), since },
        ttl: ttlUntil(keepUntil),
      };
    });
    return this.records.swap(swaps);
  }

  /**
   * Invalidates what is stamped with these tags, as deleting their records would, but keeps each `since`. It
   * is only for changes that are not in the history. A record that doesn't have the version `from` gets a
   * random one in place of `to`.
   */
  async replaceVersions(changes: ReadonlyMap<string, VersionChange | undefined>): Promise<void> {
    const keys = [...changes.keys()];
    const slots = await this.records.readLatest(keys);
    const swaps = keys.flatMap((key, index) => {
      const [expected, change] = [slots[index], changes.get(key)];
      if (expected?.kind !== 'tag') return [];
      const version = change?.from === expected.version ? change.to : randomId();
      const record = { ...renewed(expected, expected.keepUntil), version };
      return { key, expected, record, ttl: ttlUntil(expected.keepUntil) };
    });
    const swapped = await this.records.swap(swaps);
    await this.records.delete(swaps.filter((_, index) => !swapped[index]).map(({ key }) => key));
  }

  /** Adds the records to `held`, and returns the tags whose records another writer changed meanwhile. */
  private tryToHold(tagKeys: readonly string[], keepUntil: number, held: HeldTags): MaybePromise<string[]> {
    return then(this.records.readLatest(tagKeys), (slots) => {
      const swaps: (Swap & { record: TagRecord })[] = [];
      tagKeys.forEach((key, index) => {
        const expected = slots[index];
        if (expected?.kind === 'tag' && expected.keepUntil >= keepUntil) {
          held.set(key, expected);
        } else {
          const record = renewed(expected, key === this.rootKey ? NEVER : withMargin(keepUntil));
          swaps.push({ key, expected, record, ttl: ttlUntil(record.keepUntil) });
        }
      });
      return then(this.records.swap(swaps), (swapped) => {
        const lost: string[] = [];
        swaps.forEach(({ key, record }, index) => (swapped[index] ? held.set(key, record) : lost.push(key)));
        return lost;
      });
    });
  }
}
