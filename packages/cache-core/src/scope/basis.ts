import type { Core } from '../core.js';
import type { Probe } from '../dependencies/dependency.js';
import type { Sample } from '../dependencies/sampler.js';
import type { Claims } from '../invalidation/ledger.js';
import { LIMITS } from '../limits.js';
import { all, type MaybePromise } from '../maybe.js';
import type { Stamps } from '../records/records.js';

/** Why a result is not stored. */
export interface Refusal {
  /** One of a fixed set of words, fit for `Cache-Status` and for a metric's label. */
  readonly reason: string;
  /** If the app's author should hear of it: the cause and the fix. It is given as a warning, once. */
  readonly warning?: string;
}

/** What the result rests on changed while it was being made. */
export const OUTDATED: Refusal = { reason: 'invalidated' };

const TOO_MANY_TAGS: Refusal = {
  reason: 'too-many-tags',
  warning: `A result rests on more than ${LIMITS.tagsPerEntry} tags, values and dependencies, and is not stored`,
};

/** All that a result rests on. */
export class Basis {
  readonly claims = new Map<Core, Claims>();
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
    // Being outdated is the mildest reason: it says nothing against sharing the result.
    if (!this.refusal || this.refusal === OUTDATED) this.refusal = refusal;
  }

  limitTo(time: number): void {
    this.limit = Math.min(this.limit, time);
  }

  addTag(core: Core, key: string, version?: string): void {
    const { tags } = this.claimsIn(core);
    const known = tags.get(key);
    if (known === undefined) {
      if (tags.has(key) || this.hasRoom()) tags.set(key, version);
    } else if (version !== undefined && version !== known) {
      this.refuse(OUTDATED);
    }
  }

  addStamps(core: Core, { keys, versions }: Stamps): void {
    keys.forEach((key, index) => this.addTag(core, key, versions[index]));
  }

  addRead(core: Core, entryKey: string, entryId: string): void {
    const { reads } = this.claimsIn(core);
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

  merge(other: Basis): void {
    for (const [core, { tags, reads }] of other.claims) {
      for (const [key, version] of tags) this.addTag(core, key, version);
      for (const [key, id] of reads) this.addRead(core, key, id);
    }
    for (const { probe, seen } of other.samples.values())
      seen.forEach((sample) => this.addSample(probe, sample));
    for (const [id, value] of other.factors) this.addFactor(id, value);
    for (const name of other.holes) this.holes.add(name);
    this.limitTo(other.limit);
    if (other.refusal) this.refuse(other.refusal);
  }

  claimsIn(core: Core): Claims {
    let claims = this.claims.get(core);
    if (!claims) this.claims.set(core, (claims = { tags: new Map(), reads: new Map() }));
    return claims;
  }

  private hasRoom(): boolean {
    // The root tag is ours, and doesn't count against the user.
    if (++this.size <= LIMITS.tagsPerEntry + this.claims.size) return true;
    this.refuse(TOO_MANY_TAGS);
    return false;
  }
}
