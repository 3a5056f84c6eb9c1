import type { Probe } from '../dependencies/dependency.js';
import type { Sample } from '../dependencies/sampler.js';
import { LIMITS } from '../foundation/limits.js';
import { all, type MaybePromise } from '../foundation/maybe.js';
import type { Refusal } from '../foundation/reasons.js';
import { forEachStamp, type RowTags, RowTagSet } from '../invalidation/row-tags.js';
import type { TagsAndReads } from '../invalidation/tag-versions.js';
import type { Stamps } from '../storage/records.js';
import type { TrackedCache } from './tracked-cache.js';

/** What the result depends on changed while it was being made. */
export const OUTDATED: Refusal = { reason: 'invalidated' };

const TOO_MANY_TAGS: Refusal = {
  reason: 'too-many-tags',
  warning: `A result depends on more than ${LIMITS.tagsPerEntry} tags, values and dependencies, and is not stored`,
};

/** Everything that a result depends on, and the reason, if there is one, why it may not be stored. */
export class DependencySet {
  readonly byCache = new Map<TrackedCache, TagsAndReads>();
  /** A probe may have been sampled more than once. The samples must then agree. */
  readonly samples = new Map<string, { readonly probe: Probe; readonly seen: Set<Sample> }>();
  /** Request factors by id, with the values that they had. */
  readonly factors = new Map<string, string>();
  readonly holes = new Set<string>();
  /** The earliest explicit expiry, in milliseconds since 1970. */
  limit = Infinity;
  refusal: Refusal | undefined;
  private size = 0;

  refuse(refusal: Refusal): void {
    // Any other reason replaces `OUTDATED`, which alone still lets the result be shared with waiting callers.
    if (!this.refusal || this.refusal === OUTDATED) this.refusal = refusal;
  }

  limitTo(time: number): void {
    this.limit = Math.min(this.limit, time);
  }

  addTag(cache: TrackedCache, key: string, version?: string): void {
    const { tags } = this.inCache(cache);
    const known = tags.get(key);
    if (known === undefined) {
      if (tags.has(key) || this.hasRoom()) tags.set(key, version);
    } else if (version !== undefined && version !== known) {
      this.refuse(OUTDATED);
    }
  }

  /** They don't count towards the limit on tags: too many collapse into their table's. */
  addRowTags(cache: TrackedCache, { generation, tags }: RowTags): void {
    for (const key of tags) this.addRowTag(cache, generation, key);
  }

  addStamps(cache: TrackedCache, stamps: Stamps): void {
    forEachStamp(stamps, (key, version, generation) =>
      generation ? this.addRowTag(cache, generation, key, version) : this.addTag(cache, key, version),
    );
  }

  addRead(cache: TrackedCache, entryKey: string, entryId: string): void {
    const { reads } = this.inCache(cache);
    const known = reads.get(entryKey);
    if (known === undefined) {
      if (this.hasRoom()) reads.set(entryKey, entryId);
    } else if (known !== entryId) {
      this.refuse(OUTDATED);
    }
  }

  addSample(probe: Probe, sample: Sample): void {
    const known = this.samples.get(probe.id);
    if (known) known.seen.add(sample);
    else if (this.hasRoom()) this.samples.set(probe.id, { probe, seen: new Set([sample]) });
  }

  addFactor(id: string, value: string): void {
    if ((this.factors.get(id) ?? value) === value) this.factors.set(id, value);
    else this.refuse({ reason: 'factor-changed' });
  }

  /** Waits for the samples that are being taken. Do so before the computation begins. */
  sampled(): MaybePromise<unknown> {
    return this.samples.size === 0
      ? undefined
      : all([...this.samples.values()].flatMap(({ seen }) => [...seen]));
  }

  merge(other: DependencySet): void {
    for (const [cache, { tags, rows, reads }] of other.byCache) {
      for (const [key, version] of tags) this.addTag(cache, key, version);
      if (rows && !(this.inCache(cache).rows ??= new RowTagSet()).merge(rows)) this.refuse(OUTDATED);
      for (const [key, id] of reads) this.addRead(cache, key, id);
    }
    for (const { probe, seen } of other.samples.values())
      seen.forEach((sample) => this.addSample(probe, sample));
    for (const [id, value] of other.factors) this.addFactor(id, value);
    for (const name of other.holes) this.holes.add(name);
    this.limitTo(other.limit);
    if (other.refusal) this.refuse(other.refusal);
  }

  inCache(cache: TrackedCache): TagsAndReads {
    let used = this.byCache.get(cache);
    if (!used) this.byCache.set(cache, (used = { tags: new Map(), reads: new Map() }));
    return used;
  }

  private addRowTag(cache: TrackedCache, generation: string, key: string, version?: string): void {
    if (!(this.inCache(cache).rows ??= new RowTagSet()).add(generation, key, version)) this.refuse(OUTDATED);
  }

  private hasRoom(): boolean {
    // The root tag is ours, and doesn't count against the user.
    if (++this.size <= LIMITS.tagsPerEntry + this.byCache.size) return true;
    this.refuse(TOO_MANY_TAGS);
    return false;
  }
}
