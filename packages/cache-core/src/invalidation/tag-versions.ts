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

/** What a result rests on in one cache. */
export interface TagsAndReads {
  /** Tag keys, each with the version that an inner hit saw, if one did. */
  readonly tags: Map<string, string | undefined>;
  /** The keys of the values that were read, each with the id of the entry that was there. */
  readonly reads: Map<string, string>;
}

/** When a computation began, in logical time. */
export interface Start {
  readonly since: number;
  /** When it was asked for, if that was earlier. Only this process can tell what came in between. */
  readonly calledAt?: number;
  /** Set for a plain write outside any scope, which has no mark: only this process is asked. */
  readonly withoutWatermark?: boolean;
}

const URGENT = { urgent: true };

export const entryIdOf = (slot: Slot): string => (slot?.kind === 'entry' ? slot.id : '');

/**
 * Keeps the promise "never stale".
 *
 * An entry is valid while each of its tags' records has the version that it was stamped with. An
 * invalidation first goes into the history, then deletes its tags' records. A result is stamped by
 * first holding its tags' records, then looking in the history for the time since it was begun. So
 * an invalidation is either seen in the history, or deletes a record that the entry needs.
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

  /** Rejects if the store fails, and then remembers what is still to be done. */
  async invalidate(removal: Removal): Promise<void> {
    try {
      await this.apply(removal, URGENT);
    } catch (error) {
      this.backlog.remember(removal);
      throw error;
    }
  }

  /** The stamps for a result, or nothing if what it rests on has changed since it was begun. */
  stamp(used: TagsAndReads, start: Start, keepUntil: number): MaybePromise<Stamps | undefined> {
    const keys = this.keysOf(used);
    const drained = this.backlog.size > 0 ? this.backlog.drain() : undefined;
    const holding = then(drained, () => this.tagRecords.hold(keys, keepUntil));
    return then(holding, (held) => {
      if (!held) return undefined;
      const outdated = then(
        this.stillHolds(used, held),
        (holds) => !holds || this.invalidatedSince(start, keys, held),
      );
      return then(outdated, (is) =>
        is ? undefined : { keys, versions: keys.map((key) => held.get(key)?.version as string) },
      );
    });
  }

  /** The tags' current versions, root first, which are kept until `keepUntil` at least. */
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

  /** Whether one of the tags is known to have been invalidated since a moment here, or a mark. */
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

  // Entries go first: whoever then holds a readers' tag can no longer find the old value.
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

  private stillHolds({ tags, reads }: TagsAndReads, held: HeldTags): MaybePromise<boolean> {
    for (const [key, version] of tags) {
      if (version !== undefined && version !== held.get(key)?.version) return false;
    }
    if (reads.size === 0) return true;
    // A `set` is not in the history, so the values are read again, now that their readers' tags are held.
    const keys = [...reads.keys()];
    return then(this.records.readLatest(keys), (slots) =>
      keys.every((key, index) => entryIdOf(slots[index]) === reads.get(key)),
    );
  }

  private invalidatedSince(start: Start, keys: readonly string[], held: HeldTags): MaybePromise<boolean> {
    const here = this.history.touched(start.calledAt ?? start.since, keys);
    if (here === 'yes' || !this.counter) return here !== 'no';
    return !start.withoutWatermark && this.invalidatedElsewhere(this.counter, start, keys, held);
  }

  private async invalidatedElsewhere(
    counter: InvalidationCounter,
    start: Start,
    keys: readonly string[],
    held: HeldTags,
  ): Promise<boolean> {
    const watermark = counter.watermarkAt(start.since);
    const unproven = keys.filter((key) => !precedes(held.get(key)?.since ?? Infinity, watermark ?? 0));
    if (unproven.length === 0) return false;
    const latest = await counter.latest();
    const anywhere = await this.log.touched(watermark, latest, unproven);
    // Or a computation that outlasts the log could never be stored.
    if (anywhere === 'unknown') await this.tagRecords.prove(held, unproven, latest);
    return anywhere !== 'no';
  }
}
