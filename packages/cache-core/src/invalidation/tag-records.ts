import { all, attempt, type MaybePromise, then } from '../foundation/maybe.js';
import { randomId } from '../foundation/random-id.js';
import { type CallOptions, ifStoreFails } from '../storage/guarded-store.js';
import type { RecordStore, Slot, Swap } from '../storage/record-store.js';
import { type Generation, NEVER, type StoredRecord, type TagRecord, ttlUntil } from '../storage/records.js';
import { layoutIn, newGeneration, recordKeyOf, versionedBy } from './generations.js';

/** The record of each tag or generation. */
export type HeldTags = Map<string, TagRecord & StoredRecord>;

export interface VersionChange {
  readonly from: string;
  readonly to: string;
}

const ROUNDS = 5;
/** After so many row writes with no entry stamped in between, a table's record is left at rest. */
const WRITES_BEFORE_REST = 16;
const KEPT_FOR_NEXT_ATTEMPT = 60 * 60_000;

// A little longer than asked, so that the next entries under the tag need no write.
function withMargin(keepUntil: number): number {
  return Math.min(NEVER, Math.ceil(keepUntil + (keepUntil - Date.now()) / 4 + 1000));
}

/** The record with the same versions, lasting at least until `atLeast`. It gains what `key` needs. */
function renewed(key: string, slot: Slot, atLeast: number): TagRecord {
  const old = slot?.kind === 'tag' ? slot : undefined;
  const keepUntil = Math.max(atLeast, old?.generation?.keepUntil ?? 0, old?.keepUntil ?? 0);
  const layout = versionedBy(key, old) ? undefined : layoutIn(key);
  const generation = layout
    ? newGeneration(layout, keepUntil)
    : old?.generation && { ...old.generation, keepUntil };
  return { kind: 'tag', version: old?.version ?? randomId(), keepUntil, since: old?.since, generation };
}

function swapOf(key: string, expected: Slot, record: TagRecord): Swap & { record: TagRecord } {
  const ttl = ttlUntil(record.generation?.keepUntil ?? record.keepUntil);
  return { key: recordKeyOf(key), expected, record, ttl };
}

/**
 * A table's record after a row write: a new version, with no `since`, and the same generation.
 *
 * On a busy table these swaps would conflict with one another, and with every reader's. So after some writes
 * the record is put at rest, by a `keepUntil` of 0. Any release then has to swap it before it stamps an entry
 * with its version, and until one does, a write has no version to replace.
 */
function afterRowWrite({ generation, keepUntil, writes = 0 }: TagRecord): TagRecord {
  const rests = writes + 1 >= WRITES_BEFORE_REST;
  return {
    kind: 'tag',
    version: randomId(),
    keepUntil: rests ? 0 : keepUntil,
    generation,
    writes: writes + 1,
  };
}

/** Whether a row write has anything to invalidate in a table's record: not if it is at rest, with this generation. */
const hasVersionInUse = (key: string, slot: Slot): slot is TagRecord =>
  slot?.kind === 'tag' && (slot.keepUntil > 0 || !versionedBy(key, slot));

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
    const note = (keys: readonly string[], slots: readonly Slot[], round: number): MaybePromise<unknown> => {
      const swaps = keys.map((key, index) => {
        const record = renewed(key, slots[index], Date.now() + KEPT_FOR_NEXT_ATTEMPT);
        const noted = layoutIn(key)
          ? { generation: { ...(record.generation as Generation), since } }
          : { since };
        return swapOf(key, slots[index], { ...record, ...noted });
      });
      return then(this.records.swap(swaps), (swapped) => {
        // Row writes change the record around a generation, but only until it is at rest.
        const lost = keys.filter((key, index) => !swapped[index] && layoutIn(key));
        if (lost.length === 0 || round > WRITES_BEFORE_REST) return undefined;
        return then(this.records.readLatest(lost.map(recordKeyOf)), (now) => {
          const isSame = (key: string, slot: Slot): boolean =>
            versionedBy(key, slot)?.version === versionedBy(key, held.get(key))?.version;
          const same = lost.map((key, index) => isSame(key, now[index]));
          return note(
            lost.filter((_, index) => same[index]),
            now.filter((_, index) => same[index]),
            round + 1,
          );
        });
      });
    };
    return note(
      tagKeys,
      tagKeys.map((key) => held.get(key)),
      0,
    );
  }

  /** For a row write: invalidates what is stamped with each table's version, and keeps these generations. */
  keepGenerations(keys: readonly string[], options: CallOptions): MaybePromise<void> {
    return then(this.records.readLatest(keys.map(recordKeyOf), options), (slots) => {
      const replacing = keys.map((key, index) => {
        const slot = slots[index];
        return hasVersionInUse(key, slot) ? this.replaceTableVersion(key, slot, options) : undefined;
      });
      return then(all(replacing), () => undefined);
    });
  }

  /** If the version can't be replaced, as in a full store, the record is deleted. */
  private async replaceTableVersion(key: string, first: TagRecord, options: CallOptions): Promise<void> {
    const recordKey = recordKeyOf(key);
    for (let round = 0, expected = first; round < ROUNDS; round++) {
      const swap = versionedBy(key, expected)
        ? swapOf(key, expected, afterRowWrite(expected))
        : { key: recordKey, expected, record: undefined };
      const swapped = await attempt(() => this.records.swapOne(swap, options), ifStoreFails(undefined));
      if (swapped) return;
      if (swapped === undefined) break;
      const [slot] = await this.records.readLatest([recordKey], options);
      // Once the version that was first read has gone, so have its entries, whoever replaced it.
      if (slot?.kind !== 'tag' || slot.version !== first.version) return;
      expected = slot;
    }
    await this.records.delete([recordKey], options);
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
      return swapOf(key, expected, { ...renewed(key, expected, 0), version });
    });
    const swapped = await this.records.swap(swaps);
    await this.records.delete(swaps.filter((_, index) => !swapped[index]).map(({ key }) => key));
  }

  /** Adds the records to `held`, and returns the tags whose records another writer changed meanwhile. */
  private tryToHold(tagKeys: readonly string[], keepUntil: number, held: HeldTags): MaybePromise<string[]> {
    return then(this.records.readLatest(tagKeys.map(recordKeyOf)), (slots) => {
      const swapping: string[] = [];
      const swaps: (Swap & { record: TagRecord })[] = [];
      tagKeys.forEach((key, index) => {
        const expected = slots[index];
        if (expected?.kind === 'tag' && (versionedBy(key, expected)?.keepUntil ?? 0) >= keepUntil) {
          held.set(key, expected);
        } else {
          const record = renewed(key, expected, key === this.rootKey ? NEVER : withMargin(keepUntil));
          swapping.push(key);
          swaps.push(swapOf(key, expected, record));
        }
      });
      return then(this.records.swap(swaps), (swapped) => {
        const lost: string[] = [];
        swaps.forEach(({ record }, index) => {
          const key = swapping[index] as string;
          if (swapped[index]) held.set(key, record);
          else lost.push(key);
        });
        return lost;
      });
    });
  }
}
