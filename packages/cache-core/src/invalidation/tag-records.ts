import { type MaybePromise, then } from '../foundation/maybe.js';
import { randomId } from '../foundation/random-id.js';
import type { RecordStore, Slot, Swap } from '../storage/record-store.js';
import { NEVER, type StoredRecord, type TagRecord, ttlUntil } from '../storage/records.js';

export type HeldTags = Map<string, TagRecord & StoredRecord>;

const ROUNDS = 5;
const PROVEN_FOR = 60 * 60_000;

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

  /** Notes that these records existed at `count`, so that later computations need no log for them. */
  async prove(held: HeldTags, tagKeys: readonly string[], count: number): Promise<void> {
    const swaps = tagKeys.map((key): Swap => {
      const expected = held.get(key) as TagRecord;
      const keepUntil = Math.max(expected.keepUntil, Date.now() + PROVEN_FOR);
      return {
        key,
        expected,
        record: { ...renewed(expected, keepUntil), since: count },
        ttl: ttlUntil(keepUntil),
      };
    });
    await this.records.swap(swaps);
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
