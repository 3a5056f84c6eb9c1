import { attempt, type MaybePromise, then } from '../foundation/maybe.js';
import { randomId } from '../foundation/random-id.js';
import { ifStoreFails } from '../storage/guarded-store.js';
import { HASH_SLOTS, hashSlotOf } from '../storage/hash-slots.js';
import type { Keyspace } from '../storage/keyspace.js';
import type { RecordStore, Slot } from '../storage/record-store.js';
import { type Stamps, type StoredRecord, ttlUntil } from '../storage/records.js';

/** Part of the stored format: an invalidation must find every mirror that any release has made. */
const RANGES = 64;
/** The tags that the suite itself puts on all entries, all pages below a folder, or all results of a database. */
const MIRRORED = /^[^#]*#xc:(?:root$|own:(?:below|database|schema):)/;
const CHECK_EVERY = 30_000;
const FENCE_TTL = 10_000;
const PAUSE_AFTER_FAULT = 1000;

const rangeOf = (slot: number): number => Math.floor((slot * RANGES) / HASH_SLOTS);

let hashTags: readonly number[] | undefined;

/** For each range of slots, the lowest number that falls in it as a hash tag. */
function allHashTags(): readonly number[] {
  if (hashTags) return hashTags;
  const lowest = new Map<number, number>();
  for (let number = 0; lowest.size < RANGES; number++) {
    const range = rangeOf(hashSlotOf(String(number)));
    if (!lowest.has(range)) lowest.set(range, number);
  }
  return (hashTags = Array.from({ length: RANGES }, (_, range) => lowest.get(range) as number));
}

/** The keys of all the mirrors that these tags may have. An invalidation deletes them after the tags' records. */
export function mirrorsOf(keys: Keyspace, tagKeys: readonly string[]): string[] {
  return tagKeys
    .filter((key) => MIRRORED.test(key))
    .flatMap((key) => allHashTags().map((hashTag) => keys.mirror(key, hashTag)));
}

/** What a reader knows of its tags: perhaps the version that it expects of each. */
type Wanted = Pick<Stamps, 'keys'> & Partial<Stamps>;

/** A mirror, the tag that it stands for, and what its key held. */
interface Seen {
  readonly key: string;
  readonly tagKey: string;
  readonly slot: Slot;
}

/** Whether the slot holds a tag's record, of this version if one is given. */
const holds = (slot: Slot, version: string | undefined): boolean =>
  slot?.kind === 'tag' &&
  (version === undefined || slot.version === version || slot.generation?.version === version);

/**
 * Spreads the reads of the tags that nearly every hit needs over a Redis Cluster.
 *
 * Such a tag's record has a *mirror* in each of 64 ranges of hash slots. A hit reads the one in its entry's
 * range, which is nearly always on the entry's own master. If that is missing or has another version, the record
 * itself decides. Stamps name only the record, so entries are the same with and without mirrors.
 *
 * **Guarantee:** once an invalidation has completed, no mirror has a version from before it.
 *
 * **How:** an invalidation deletes the record, and then all its mirrors. A mirror is written only by a swap, in
 * place of something that its key held before the record was read: a fence, or the former mirror. So if that
 * read came before the record's deletion, the deletion of the mirrors removes the new one, or fails its swap.
 *
 * Release 0.1 deletes no mirrors, so they may only be read where it doesn't share the store.
 */
export class Mirrors {
  private readonly updating = new Map<string, Promise<void>>();
  private pausedUntil = 0;

  constructor(
    private readonly records: RecordStore,
    private readonly keys: Keyspace,
    private readonly slotOf: (key: string) => number,
  ) {}

  /** Reads the records of tags for the entry at `entryKey`, through mirrors where it can. */
  read(entryKey: string, { keys: tagKeys, versions }: Wanted): MaybePromise<Slot[]> {
    const keys = this.keysNear(entryKey, tagKeys);
    return then(this.records.readTags(keys), (slots) => {
      const seenAt = (at: number): Seen => ({
        key: keys[at] as string,
        tagKey: tagKeys[at] as string,
        slot: slots[at],
      });
      const now = Date.now();
      const lacking: number[] = [];
      for (const [at, slot] of slots.entries()) {
        const isMirror = keys[at] !== tagKeys[at];
        if (holds(slot, versions?.[at])) {
          // A record that was lost, not invalidated, starts anew, and its mirrors must follow it in the end.
          if (isMirror && slot?.kind === 'tag' && now >= (slot.checkAt ?? 0)) void this.update(seenAt(at));
        } else if (isMirror) lacking.push(at);
        else return slots;
      }
      if (lacking.length === 0) return slots;
      return then(this.records.read(lacking.map((at) => tagKeys[at] as string)), (records) => {
        lacking.forEach((at, index) => {
          if (holds(records[index], versions?.[at])) void this.update(seenAt(at));
          slots[at] = records[index];
        });
        return slots;
      });
    });
  }

  /** Makes the mirrors that new entries will need, so that their first hits read no record. It never fails. */
  prepare(entries: readonly { readonly key: string; readonly stamps: Stamps }[]): MaybePromise<unknown> {
    const needed = new Map<string, { tagKey: string; version: string | undefined }>();
    for (const { key: entryKey, stamps } of entries) {
      this.keysNear(entryKey, stamps.keys).forEach((key, at) => {
        const tagKey = stamps.keys[at] as string;
        if (key !== tagKey) needed.set(key, { tagKey, version: stamps.versions[at] });
      });
    }
    const updateLacking = (slots: Slot[]): Promise<unknown> =>
      Promise.all(
        Array.from(needed, async ([key, { tagKey, version }], at) => {
          if (!holds(slots[at], version)) await this.update({ key, tagKey, slot: slots[at] });
        }),
      );
    return attempt(() => then(this.records.read([...needed.keys()]), updateLacking), ifStoreFails(undefined));
  }

  private keysNear(entryKey: string, tagKeys: readonly string[]): string[] {
    const hashTag = allHashTags()[rangeOf(this.slotOf(entryKey))] as number;
    return tagKeys.map((key) => (MIRRORED.test(key) ? this.keys.mirror(key, hashTag) : key));
  }

  /** A store's fault leaves the mirror as it was. The pause keeps every hit from reporting it again. */
  private update(seen: Seen): Promise<void> | undefined {
    let updating = this.updating.get(seen.key);
    if (updating || Date.now() < this.pausedUntil) return updating;
    updating = this.copyRecord(seen)
      .catch((error: unknown) => {
        this.pausedUntil = Date.now() + PAUSE_AFTER_FAULT;
        ifStoreFails(undefined)(error);
      })
      .finally(() => this.updating.delete(seen.key));
    this.updating.set(seen.key, updating);
    return updating;
  }

  private async copyRecord({ key, tagKey, slot }: Seen): Promise<void> {
    const { records } = this;
    let expected = slot;
    if (expected?.kind !== 'tag' && expected?.kind !== 'fence') {
      expected = { kind: 'fence', id: randomId() };
      if (!(await records.swapOne({ key, expected: slot, record: expected, ttl: FENCE_TTL }))) return;
    }
    const [original] = await records.readLatest([tagKey]);
    if (original?.kind !== 'tag') return void (await records.swapOne({ key, expected, record: undefined }));
    const { version, keepUntil } = original;
    const record: StoredRecord = { kind: 'tag', version, keepUntil, checkAt: Date.now() + CHECK_EVERY };
    await records.swapOne({ key, expected, record, ttl: ttlUntil(keepUntil) });
  }
}
