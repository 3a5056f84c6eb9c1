import { isPending, type MaybePromise, then } from '../foundation/maybe.js';
import { tick } from '../foundation/process-wide.js';
import type { CallOptions } from '../storage/guarded-store.js';
import type { Keyspace } from '../storage/keyspace.js';
import type { RecordStore, Slot } from '../storage/record-store.js';
import type { Stamps } from '../storage/records.js';
import { Backlog, type Removal } from './backlog.js';
import { InvalidationCounter, precedes } from './counter.js';
import { recordKeyOf, versionedBy } from './generations.js';
import { LocalHistory, type Touched } from './local-history.js';
import { Mirrors, mirrorsOf } from './mirrors.js';
import type { Purger } from './purger.js';
import { forEachStamp, RowTagSet, type SeenTags } from './row-tags.js';
import { SharedLog } from './shared-log.js';
import { type HeldTags, TagRecords } from './tag-records.js';

/** What a result depends on in one cache. */
export interface TagsAndReads {
  readonly tags: SeenTags;
  rows?: RowTagSet;
  /** The keys of the values that were read, each with the id of the entry that was there. */
  readonly reads: Map<string, string>;
}

/** When a computation began, in logical time. */
export interface Start {
  readonly since: number;
  /** When the result was requested, if that was earlier. Only the local history is checked for that gap. */
  readonly calledAt?: number;
  /** Set for a plain write outside any scope. It has no watermark, so only the local history is checked. */
  readonly withoutWatermark?: boolean;
}

/** Why a result gets no stamps: a tag was invalidated, or the history can't tell. */
export type Unstamped = Exclude<Touched, 'no'>;

const URGENT = { urgent: true };

export const entryIdOf = (slot: Slot): string => (slot?.kind === 'entry' ? slot.id : '');

/**
 * Tag-based invalidation. It guarantees that once an invalidation has completed, no entry that depends on
 * one of its tags is valid, even one that was still being computed at the time.
 *
 * Each tag has a record with a random version. An entry is stamped with the versions of its tags, and is
 * valid while they all match. A missing record matches nothing, so an eviction only causes a miss.
 *
 * An invalidation (1) is noted in the local history and, on a shared store, numbered by the counter; then
 * it (2) deletes its tags' records. Stamping goes in the opposite order: it (1) reads or creates the
 * records, then (2) checks the history and the shared log for invalidations since the computation began.
 * However the two interleave, either stamping sees the invalidation and refuses, or the invalidation
 * deletes a version that the entry was stamped with.
 *
 * The history is bounded, so on a busy site it doesn't reach back to the start of a slow computation. That
 * result is not stored, but its tags' records are given a `since`: a position in the history (a counter
 * value, or a logical time for an in-process store) that was read while the record already existed. A later
 * computation whose start is at or after a record's `since` needs no history for that tag, because:
 *
 * - An invalidation at or before the start was announced before the computation read any data, so the
 *   result already reflects it.
 * - One after the start is also after `since`, so it deletes the record at a time when the record exists.
 *   Had it done so already, stamping would have found a new record, which has no such `since`. So its delete
 *   is still to come, and removes the version that the entry is stamped with.
 *
 * This rests on two rules. `since` is read after the record, never before. And it passes only from a record
 * to its replacement by a swap, so it never survives an invalidation, an eviction or a flush. Every release
 * numbers an invalidation before it deletes, so the argument holds whichever release invalidates.
 *
 * A `since` stays true for as long as its record lasts, so the earliest is kept. If each refused result moved
 * it forward, it would always be later than the start of the overlapping computation that ends next.
 */
export class TagVersions {
  readonly backlog: Backlog;
  /** Only a store that other processes write to needs a counter and a log. */
  readonly counter: InvalidationCounter | undefined;
  readonly history: LocalHistory;
  readonly tagRecords: TagRecords;
  /** Set if hits read mirrors. Invalidations delete them either way, since other processes may. */
  mirrorsInUse: Mirrors | undefined;
  private readonly log: SharedLog;

  constructor(
    private readonly records: RecordStore,
    private readonly keys: Keyspace,
    shared: boolean,
    /** Set if a CDN holds pages too. */
    readonly purger?: Purger,
  ) {
    this.backlog = new Backlog(keys.root, records.guard.store.slotOf !== undefined, async (removal) => {
      await this.apply(removal, {});
      // Lookups wait for the backlog, and must not wait for the CDN.
      void purger?.tryPurge(removal);
    });
    this.counter = shared ? new InvalidationCounter(records, keys.counter) : undefined;
    this.log = new SharedLog(records, keys);
    this.history = LocalHistory.of(records.guard.store);
    this.tagRecords = new TagRecords(records, keys.root);
  }

  /** Only for a store that no 0.1 process shares. It does nothing unless that is a Redis Cluster. */
  useMirrors(): void {
    const { slotOf } = this.records.guard.store;
    this.mirrorsInUse = slotOf && new Mirrors(this.records, this.keys, slotOf);
  }

  /** If the store fails, this rejects and leaves the invalidation in the backlog to be retried. */
  async invalidate(removal: Removal): Promise<void> {
    try {
      const applying = this.apply(removal, URGENT);
      if (isPending(applying)) await applying;
    } catch (error) {
      this.backlog.remember(removal);
      // No page is offered while the store is down, so the CDN needn't keep the old ones until it is back.
      await this.purger?.tryPurge(removal);
      throw error;
    }
  }

  /** Returns each tag's current version, unless a tag or value may have changed since `start`. */
  stamp(used: TagsAndReads, start: Start, keepUntil: number): MaybePromise<Stamps | Unstamped> {
    const keys = this.keysOf(used);
    const drained = this.backlog.size > 0 ? this.backlog.drain() : undefined;
    const holding = then(drained, () => this.tagRecords.hold(keys, keepUntil));
    return then(holding, (held): MaybePromise<Stamps | Unstamped> => {
      if (!held) return 'yes';
      const inner = then(
        this.innerReadsAreCurrent(used, held),
        (current) => current && this.innerRowsAreCurrent(used.rows, held),
      );
      const checking = then(inner, (current) => (current ? this.invalidatedSince(start, keys, held) : 'yes'));
      return then(checking, (touched) => {
        if (touched !== 'no') return touched;
        const versions = keys.map((key) => versionedBy(key, held.get(key))?.version as string);
        return { keys: used.rows ? keys.map(recordKeyOf) : keys, versions };
      });
    });
  }

  /** Trades the row tags in stamps for their tables' own, which take less room. Needs no history. */
  widen(stamps: Stamps, keepUntil: number): MaybePromise<Stamps | Unstamped> {
    const [tags, rows] = [new Map() as SeenTags, new RowTagSet()];
    forEachStamp(stamps, (key, version, generation) => {
      if (generation) rows.add(generation, key, version);
      tags.set(recordKeyOf(generation ?? key), generation ? undefined : version);
    });
    return this.stamp({ tags, rows, reads: new Map() }, { since: tick(), withoutWatermark: true }, keepUntil);
  }

  /** Like `stamp`, for tags alone. */
  stampTags(tagKeys: readonly string[], start: Start, keepUntil: number): MaybePromise<Stamps | Unstamped> {
    const tags = new Map(tagKeys.map((key) => [key, undefined]));
    return this.stamp({ tags, reads: new Map() }, start, keepUntil);
  }

  /** Returns the tags' current versions, root first, and keeps their records until at least `keepUntil`. */
  async versions(tagKeys: readonly string[], keepUntil: number): Promise<string[] | undefined> {
    await this.backlog.drain();
    const keys = [...new Set([this.keys.root, ...tagKeys])];
    const slots = await (this.mirrorsInUse?.read(keys.at(-1) as string, { keys }) ?? this.records.read(keys));
    const lasting = slots.flatMap((slot) =>
      slot?.kind === 'tag' && slot.keepUntil >= keepUntil ? slot.version : [],
    );
    if (lasting.length === keys.length) return lasting;
    const held = await this.tagRecords.hold(keys, keepUntil);
    return held && keys.map((key) => held.get(key)?.version as string);
  }

  /**
   * Whether the history has an invalidation of a tag since a logical time or a watermark. Where a promise
   * depends on the answer, `unknown` must be settled by stamping.
   */
  async touched(
    from: { since: number } | { watermark: number | undefined },
    tagKeys: readonly string[],
  ): Promise<Touched> {
    const locally = 'since' in from ? this.history.touched(from.since, tagKeys) : 'unknown';
    if (locally === 'yes' || !this.counter) return locally;
    const watermark = 'watermark' in from ? from.watermark : this.counter.watermarkAt(from.since);
    return this.log.touched(watermark, await this.counter.latest(), tagKeys);
  }

  private apply(removal: Removal, options: CallOptions): MaybePromise<unknown> {
    const deleted = removal.rows
      ? removal.tags.concat(...removal.rows.map(({ tags }) => tags))
      : removal.tags;
    const kept = removal.rows?.map(({ generation }) => generation) ?? [];
    const announced = deleted.concat(kept.map(recordKeyOf));
    this.history.record(announced, kept);
    if (!this.counter) return this.remove(removal, deleted, kept, options);
    return this.counter
      .increment(options)
      .then((count) =>
        Promise.all([
          this.log.append(count, announced, kept, options),
          this.remove(removal, deleted, kept, options),
        ]),
      );
  }

  // Entries are deleted first, so that whoever recreates a readers' tag can no longer find the old value.
  // Mirrors go after their records, so that none can be made again from one.
  // A table's version is replaced last, so that whoever holds the new one finds the row tags gone.
  private remove(
    { entries = [], alongside }: Removal,
    tags: readonly string[],
    kept: readonly string[],
    options: CallOptions,
  ): MaybePromise<void> {
    const deleting = then(this.records.delete(entries, options), () => this.records.delete(tags, options));
    const unmirroring = then(
      deleting,
      () => this.counter && this.records.delete(mirrorsOf(this.keys, tags), options),
    );
    return then(unmirroring, () => {
      alongside?.();
      return this.tagRecords.keepGenerations(kept, options);
    });
  }

  private keysOf({ tags, rows, reads }: TagsAndReads): string[] {
    if (reads.size === 0 && !rows && !tags.has(this.keys.root)) return [this.keys.root, ...tags.keys()];
    const keys = new Set([this.keys.root, ...tags.keys()]);
    for (const key of reads.keys()) keys.add(this.keys.readersOf(key));
    if (!rows) return [...keys];
    const { tableKeys, rowKeys } = rows.collapse((tableKey) => tags.has(tableKey));
    return [...new Set([...keys, ...tableKeys]), ...rowKeys];
  }

  private innerReadsAreCurrent({ tags, reads }: TagsAndReads, held: HeldTags): MaybePromise<boolean> {
    for (const [key, version] of tags) {
      if (version !== undefined && version !== held.get(key)?.version) return false;
    }
    if (reads.size === 0) return true;
    // A `set` is not in the history, so read the values again. Any later `set` deletes the readers' tags just
    // held.
    const keys = [...reads.keys()];
    return then(this.records.readLatest(keys), (slots) =>
      keys.every((key, index) => entryIdOf(slots[index]) === reads.get(key)),
    );
  }

  /**
   * The same check for row tags. Those that have collapsed are read now, after their table's record: a write
   * that the table's version doesn't cover has deleted them by then.
   */
  private innerRowsAreCurrent(rows: RowTagSet | undefined, held: HeldTags): MaybePromise<boolean> {
    if (!rows) return true;
    const unread = new Map<string, string>();
    for (const [key, version] of rows) {
      if (version === undefined) continue;
      const record = held.get(key) ?? held.get(recordKeyOf(key));
      if (record ? versionedBy(key, record)?.version !== version : (unread.get(key) ?? version) !== version)
        return false;
      if (!record) unread.set(key, version);
    }
    const keys = [...unread.keys()];
    return then(this.records.readLatest(keys), (slots) =>
      keys.every((key, index) => versionedBy(key, slots[index])?.version === unread.get(key)),
    );
  }

  private invalidatedSince(start: Start, keys: readonly string[], held: HeldTags): MaybePromise<Touched> {
    const calledAt = start.calledAt ?? start.since;
    const locally = this.history.touched(calledAt, keys);
    if (locally === 'yes') return locally;
    if (this.counter)
      return start.withoutWatermark ? 'no' : this.invalidatedElsewhere(this.counter, start, keys, held);
    if (locally === 'no' || this.newerThan(calledAt, keys, held).length === 0) return 'no';
    return this.prepareNextAttempt(keys, held, tick());
  }

  private async invalidatedElsewhere(
    counter: InvalidationCounter,
    start: Start,
    keys: readonly string[],
    held: HeldTags,
  ): Promise<Touched> {
    const watermark = counter.watermarkAt(start.since);
    const newer = this.newerThan(watermark, keys, held);
    if (newer.length === 0) return 'no';
    const latest = await counter.latest();
    const logged = await this.log.touched(watermark, latest, newer);
    return logged === 'unknown' ? this.prepareNextAttempt(newer, held, latest) : logged;
  }

  /** The tags whose records are not known to have existed at this position in the history. */
  private newerThan(position: number | undefined, keys: readonly string[], held: HeldTags): string[] {
    return keys.filter((key) => {
      const since = versionedBy(key, held.get(key))?.since;
      if (since === undefined || position === undefined) return true;
      return this.counter ? !precedes(since, position) : since > position;
    });
  }

  /** Gives a `since` to the records that have none, or one from before a restart of the counter. */
  private prepareNextAttempt(keys: readonly string[], held: HeldTags, now: number): MaybePromise<'unknown'> {
    return then(this.tagRecords.noteExisting(held, this.newerThan(now, keys, held), now), () => 'unknown');
  }
}
