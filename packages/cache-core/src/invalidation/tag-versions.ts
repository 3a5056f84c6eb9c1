import { type MaybePromise, then } from '../foundation/maybe.js';
import type { CallOptions } from '../storage/guarded-store.js';
import type { Keyspace } from '../storage/keyspace.js';
import type { RecordStore, Slot } from '../storage/record-store.js';
import type { Stamps } from '../storage/records.js';
import { Backlog, type Removal } from './backlog.js';
import { InvalidationCounter, precedes } from './counter.js';
import { LocalHistory } from './local-history.js';
import { SharedLog } from './shared-log.js';
import { type HeldTags, TagRecords } from './tag-records.js';

/** What a result depends on in one cache. */
export interface TagsAndReads {
  /** Tag keys, each with the version that an inner hit saw, if one did. */
  readonly tags: Map<string, string | undefined>;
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
 */
export class TagVersions {
  readonly backlog: Backlog;
  /** Only a store that other processes write to needs a counter and a log. */
  readonly counter: InvalidationCounter | undefined;
  readonly history: LocalHistory;
  private readonly log: SharedLog;
  private readonly tagRecords: TagRecords;

  constructor(
    private readonly records: RecordStore,
    private readonly keys: Keyspace,
    shared: boolean,
  ) {
    this.backlog = new Backlog(keys.root, (removal) => this.apply(removal, {}));
    this.counter = shared ? new InvalidationCounter(records, keys.counter) : undefined;
    this.log = new SharedLog(records, keys);
    this.history = LocalHistory.of(records.guard.store);
    this.tagRecords = new TagRecords(records, keys.root);
  }

  /** If the store fails, this rejects and leaves the invalidation in the backlog to be retried. */
  async invalidate(removal: Removal): Promise<void> {
    try {
      await this.apply(removal, URGENT);
    } catch (error) {
      this.backlog.remember(removal);
      throw error;
    }
  }

  /** Returns each tag's current version, or `undefined` if a tag or value may have changed since `start`. */
  stamp(used: TagsAndReads, start: Start, keepUntil: number): MaybePromise<Stamps | undefined> {
    const keys = this.keysOf(used);
    const drained = this.backlog.size > 0 ? this.backlog.drain() : undefined;
    const holding = then(drained, () => this.tagRecords.hold(keys, keepUntil));
    return then(holding, (held) => {
      if (!held) return undefined;
      const outdated = then(
        this.innerReadsAreCurrent(used, held),
        (current) => !current || this.invalidatedSince(start, keys, held),
      );
      return then(outdated, (isOutdated) =>
        isOutdated ? undefined : { keys, versions: keys.map((key) => held.get(key)?.version as string) },
      );
    });
  }

  /** Returns the tags' current versions, root first, and keeps their records until at least `keepUntil`. */
  async versions(tagKeys: readonly string[], keepUntil: number): Promise<string[] | undefined> {
    await this.backlog.drain();
    const keys = [...new Set([this.keys.root, ...tagKeys])];
    const slots = await this.records.read(keys);
    const lasting = slots.flatMap((slot) =>
      slot?.kind === 'tag' && slot.keepUntil >= keepUntil ? slot.version : [],
    );
    if (lasting.length === keys.length) return lasting;
    const held = await this.tagRecords.hold(keys, keepUntil);
    return held && keys.map((key) => held.get(key)?.version as string);
  }

  /**
   * Whether a tag is known to have been invalidated since a logical time or a watermark. Unknown is
   * `false`.
   */
  async knownInvalidated(
    from: { since: number } | { watermark: number | undefined },
    tagKeys: readonly string[],
  ): Promise<boolean> {
    if ('since' in from && this.history.touched(from.since, tagKeys) === 'yes') return true;
    if (!this.counter) return false;
    const watermark = 'watermark' in from ? from.watermark : this.counter.watermarkAt(from.since);
    return (await this.log.touched(watermark, await this.counter.latest(), tagKeys)) === 'yes';
  }

  private async apply({ tags, entries = [] }: Removal, options: CallOptions): Promise<void> {
    this.history.record(tags);
    const logged = this.counter && this.log.append(await this.counter.increment(options), tags, options);
    await Promise.all([logged, this.remove(entries, tags, options)]);
  }

  // Entries are deleted first, so that whoever recreates a readers' tag can no longer find the old value.
  private async remove(
    entries: readonly string[],
    tags: readonly string[],
    options: CallOptions,
  ): Promise<void> {
    if (entries.length > 0) await this.records.delete(entries, options);
    await this.records.delete(tags, options);
  }

  private keysOf({ tags, reads }: TagsAndReads): string[] {
    const keys = new Set([this.keys.root, ...tags.keys()]);
    for (const key of reads.keys()) keys.add(this.keys.readersOf(key));
    return [...keys];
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

  private invalidatedSince(start: Start, keys: readonly string[], held: HeldTags): MaybePromise<boolean> {
    const locally = this.history.touched(start.calledAt ?? start.since, keys);
    if (locally === 'yes' || !this.counter) return locally !== 'no';
    return !start.withoutWatermark && this.invalidatedElsewhere(this.counter, start, keys, held);
  }

  private async invalidatedElsewhere(
    counter: InvalidationCounter,
    start: Start,
    keys: readonly string[],
    held: HeldTags,
  ): Promise<boolean> {
    const watermark = counter.watermarkAt(start.since);
    // A record that already existed at the watermark has not been deleted since, so it needs no log.
    const unproven = keys.filter((key) => !precedes(held.get(key)?.since ?? Infinity, watermark ?? 0));
    if (unproven.length === 0) return false;
    const latest = await counter.latest();
    const logged = await this.log.touched(watermark, latest, unproven);
    // The log doesn't cover this computation. Note that the records exist now, so that the next attempt needs
    // no log for them; otherwise a computation that always outlasts the log could never be stored.
    if (logged === 'unknown') await this.tagRecords.prove(held, unproven, latest);
    return logged !== 'no';
  }
}
