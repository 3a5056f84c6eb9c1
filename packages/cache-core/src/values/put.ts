import { entryOf, HISTORY_GAP, STORE_FAILED, validateAndStamp } from '../engine/stamp.js';
import { TOO_LARGE } from '../engine/writer.js';
import type { Key } from '../foundation/events.js';
import { tick } from '../foundation/process-wide.js';
import { randomId } from '../foundation/random-id.js';
import { isRefusal } from '../foundation/reasons.js';
import type { Touched } from '../invalidation/local-history.js';
import type { VersionChange } from '../invalidation/tag-records.js';
import { DependencySet } from '../scope/dependency-set.js';
import type { Policy } from '../scope/policy.js';
import { currentScope, declareIn } from '../scope/scope.js';
import { ifStoreFails, StoreError } from '../storage/guarded-store.js';
import { type Entry, type Payload, ttlUntil } from '../storage/records.js';
import { deletedMeanwhile } from './pending-writes.js';
import type { ValueRepository } from './repository.js';

interface Item {
  readonly key: Key;
  readonly entryKey: string;
  /** None for `undefined`, or for a value that would not come back whole. Neither is stored. */
  readonly payload: Payload | undefined;
  entry?: Entry | undefined;
  stored?: boolean;
  /** Set if the history can't tell whether the key was deleted since the scope began. */
  inDoubt?: boolean;
  /** For an item in doubt: its readers' tag's version now, and the one that its entry is stamped with. */
  readers?: VersionChange;
}

/** One call of `set`, `add` or their plural forms: values that the caller already has. */
export class Put {
  private readonly items: Item[];
  private readonly dependencies = new DependencySet();
  private readonly scope = currentScope();
  private readonly start = this.scope ?? { since: tick(), withoutWatermark: true };

  /** Throws, before anything is written, if a key or a value can't be serialised. */
  constructor(
    private readonly repository: ValueRepository,
    owner: string,
    pairs: readonly (readonly [Key, unknown])[],
    private readonly policy: Policy,
  ) {
    const { engine } = repository;
    this.items = pairs.map(([key, value]) => ({
      key,
      entryKey: engine.keys.entry('value', key),
      payload: value === undefined ? undefined : repository.pack(owner, key, value),
    }));
    declareIn(this.dependencies, engine, policy.tags, policy.dependency, this.scope?.request);
    if (policy.explicit) this.dependencies.limitTo(Date.now() + policy.lifetime);
  }

  /** Replaces what is there, and returns the keys that failed. Their old values are gone too. */
  async set(): Promise<Key[]> {
    const { engine, pending } = this.repository;
    // Of two items with one key, the last counts.
    const last = new Map(this.items.map((item) => [item.entryKey, item]));
    const superseded: string[] = [];
    await pending.run([...last.keys()], async (isSuperseded) => {
      try {
        await this.makeEntries([...last.values()]);
        superseded.push(...[...last.keys()].filter(isSuperseded));
        await this.write([...last.values()].filter(({ entryKey }) => !isSuperseded(entryKey)));
        for (const key of superseded) (last.get(key) as Item).stored = last.get(key)?.entry !== undefined;
      } catch (error) {
        ifStoreFails(undefined)(error);
        for (const item of last.values()) item.stored = false;
        engine.tagVersions.backlog.remember({
          entries: [...last.keys()],
          tags: this.readersOf([...last.values()]),
        });
      }
    });
    // A superseded write was skipped, so its old value is gone only once the later write has finished.
    await pending.settled(superseded);
    this.announce(last.values());
    if (engine.tagVersions.purger)
      await engine.tagVersions.purger.tryPurge({ tags: this.readersOf([...last.values()]) });
    return this.items.filter(({ entryKey }) => !last.get(entryKey)?.stored).map(({ key }) => key);
  }

  /** Writes only where no valid entry is, and returns the keys that were not written. */
  async add(): Promise<Key[]> {
    const { engine } = this.repository;
    const lookups = await this.repository.look(
      this.items.map(({ entryKey }) => entryKey),
      this.scope,
    );
    const vacant = this.items.filter((_, index) =>
      ['absent', 'stale'].includes(lookups[index]?.state as string),
    );
    const seen = new Map(lookups.map(({ key, slot }) => [key, slot]));
    const addOne = async (item: Item): Promise<void> => {
      if (!item.entry) return;
      const refusal = await engine.writer.putUnlessNewer(
        item.entryKey,
        seen.get(item.entryKey),
        item.entry,
        this.scope?.request,
      );
      if (refusal === TOO_LARGE) this.repository.warnTooLarge(item.key);
      item.stored = !refusal;
    };
    const added = (): Item[] => vacant.filter((item) => item.stored);
    try {
      if (vacant.length > 0) await this.makeEntries(vacant);
      await Promise.all(vacant.map(addOne));
      await this.invalidateReaders(added());
    } catch (error) {
      ifStoreFails(undefined)(error);
      if (added().length > 0) engine.tagVersions.backlog.remember({ tags: this.readersOf(added()) });
    }
    this.announce(vacant);
    if (added().length > 0) await engine.tagVersions.purger?.tryPurge({ tags: this.readersOf(added()) });
    return this.items.filter((item) => !item.stored).map(({ key }) => key);
  }

  private async makeEntries(items: readonly Item[]): Promise<void> {
    const { engine } = this.repository;
    const stamped = await validateAndStamp(engine, this.dependencies, this.start, this.policy);
    if (stamped === STORE_FAILED) throw new StoreError('The store failed');
    if (isRefusal(stamped) && stamped !== HISTORY_GAP) return;
    const deleted = await this.deletedMeanwhile(items);
    items.forEach((item, index) => {
      if (!item.payload) return;
      item.inDoubt = deleted[index] === 'unknown';
      if (deleted[index] !== 'yes' && !isRefusal(stamped))
        item.entry = { ...entryOf(engine, stamped, item.payload), given: true };
    });
    const inDoubt = items.filter((item) => item.inDoubt);
    if (inDoubt.length > 0) await this.stampWithReaders(inDoubt);
  }

  /**
   * A `delete` invalidates the key's readers' tag, so stamping with that tag settles what the history can't.
   * This write is about to invalidate the tag too, so each entry is stamped with the version that the tag
   * will get then, and gets only if its record has survived.
   */
  private async stampWithReaders(items: readonly Item[]): Promise<void> {
    const tagKeys = this.readersOf(items);
    const keepUntil = items[0]?.entry?.keepUntil ?? Date.now();
    const current = await this.repository.engine.tagVersions.stampTags(tagKeys, this.start, keepUntil);
    const versions =
      typeof current === 'string'
        ? []
        : current.keys.map((key, index) => [key, current.versions[index]] as const);
    const versionOf = new Map(versions);
    items.forEach((item, index) => {
      const key = tagKeys[index] as string;
      const [from, to, { entry }] = [versionOf.get(key), randomId(), item];
      item.entry = undefined;
      if (from === undefined || !entry) return;
      item.readers = { from, to };
      const stamps = { keys: [...entry.stamps.keys, key], versions: [...entry.stamps.versions, to] };
      item.entry = { ...entry, stamps };
    });
  }

  private async write(items: readonly Item[]): Promise<void> {
    const { records, tagVersions } = this.repository.engine;
    const ready = items.filter((item): item is Item & { entry: Entry } => item.entry !== undefined);
    const mirroring = tagVersions.mirrorsInUse?.prepare(
      ready.map(({ entryKey, entry }) => ({ key: entryKey, stamps: entry.stamps })),
    );
    const written = await records.write(
      ready.map(({ entryKey, entry }) => ({ key: entryKey, record: entry, ttl: ttlUntil(entry.keepUntil) })),
    );
    ready.forEach((item, index) => {
      item.stored = written[index] === true;
      if (!item.stored) this.repository.warnTooLarge(item.key);
    });
    // A delete may have landed between the first check and the write.
    const unguarded = ready.filter((item) => !item.inDoubt);
    const deleted = await this.deletedMeanwhile(unguarded);
    unguarded.forEach((item, index) => (item.stored &&= deleted[index] === 'no'));
    await records.delete(items.filter((item) => !item.stored).map(({ entryKey }) => entryKey));
    // Last, so that whoever recreates a readers' tag finds the new value.
    await this.invalidateReaders(items);
    if (mirroring) await mirroring;
  }

  /** The tag of an item in doubt keeps its record, without which the next slow write could not be stored. */
  private async invalidateReaders(items: readonly Item[]): Promise<void> {
    const { keys, records, tagVersions } = this.repository.engine;
    await records.delete(this.readersOf(items.filter((item) => !item.inDoubt)));
    const changes = items.flatMap((item) =>
      item.inDoubt ? [[keys.readersOf(item.entryKey), item.readers] as const] : [],
    );
    if (changes.length > 0) await tagVersions.tagRecords.replaceVersions(new Map(changes));
  }

  private async deletedMeanwhile(items: readonly Item[]): Promise<Touched[]> {
    const { scope } = this;
    if (!scope) return items.map(() => 'no');
    const { engine } = this.repository;
    const any = items.length > 1 ? await engine.tagVersions.touched(scope, this.readersOf(items)) : 'yes';
    if (any !== 'yes') return items.map(() => any);
    return Promise.all(items.map(({ entryKey }) => deletedMeanwhile(engine, scope, entryKey)));
  }

  private readersOf(items: readonly Item[]): string[] {
    return items.map(({ entryKey }) => this.repository.engine.keys.readersOf(entryKey));
  }

  private announce(items: Iterable<Item>): void {
    const { engine } = this.repository;
    let fillsAMiss = false;
    for (const { key, entryKey, entry, stored } of items) {
      if (stored) engine.events.count('set', { level: 'value', key });
      if (this.scope?.noteOwnWrite(engine, entryKey, stored && entry ? entry.id : '')) fillsAMiss = true;
    }
    // After a `get` that missed, the scope depends on the same things as it would after a hit.
    if (fillsAMiss) this.scope?.absorb(this.dependencies, 'value');
  }
}
