import debug from 'debug';
import { all, attempt, type MaybePromise, then } from '../foundation/maybe.js';
import { Memo } from '../foundation/memo.js';
import { DependencySet } from '../scope/dependency-set.js';
import type { Policy } from '../scope/policy.js';
import type { RequestContext } from '../scope/request.js';
import type { Scope } from '../scope/scope.js';
import { openCachesNamed, type TrackedCache } from '../scope/tracked-cache.js';
import { ifStoreFails } from '../storage/guarded-store.js';
import type { Keyspace } from '../storage/keyspace.js';
import type { Slot } from '../storage/record-store.js';
import { type Entry, type ForeignStamps, NEVER, type Stamps } from '../storage/records.js';

/** Past this many tags, a set is faster than a search for each. */
const LONGEST_SEARCH = 16;
const MOST_KNOWN = 2000;
const MOST_TAGS_KNOWN = 32;
const trace = debug('x-cache:lookup');

/** The start of an input's id. Any other id in a variant's key is a declared factor's. */
export const INPUT = 'input:';
/** The input that every tracked render has: the names that were present on the request. */
export const PRESENT_NAMES = `${INPUT}names`;
export const isInput = (id: string): boolean => id.startsWith(INPUT);

/** The names that an entry at a primary key was rendered with. */
export const namesIn = (slot: Slot): string | undefined =>
  slot?.kind === 'entry' ? (slot.meta as { names?: string }).names : undefined;

/** Why a stored entry can't be served. For a tag that was invalidated, it is that tag's place among the stamps. */
type Rejection = 'expired' | 'dependency' | readonly [stamps: Stamps, index: number];

/** What a lookup found at one key. */
export interface Found<Meta = unknown> {
  readonly key: string;
  /** `stale` has expired but is valid. An entry that was invalidated is `absent`. */
  readonly state: 'fresh' | 'stale' | 'absent' | 'failed';
  /** Set when fresh or stale. It may be the stored object itself, so it must not be changed. */
  readonly entry?: Entry<Meta> | undefined;
  /** Whatever the key holds, valid or not. */
  readonly slot?: Slot;
  /** A valid entry that is `absent` for this caller only: see `withDeclarations`. */
  readonly lacking?: Entry | undefined;
  /** Why the entry in `slot` can't be served. */
  readonly rejected?: Rejection | undefined;
  /** The caches that validated `entry.foreign`, in its order. */
  readonly foreignCaches?: readonly TrackedCache[] | undefined;
  /** For a variant: the request factors that chose it, with their values. */
  readonly factors?: ReadonlyMap<string, string> | undefined;
}

/** Whether an entry that was found may be served under one of the policy's stale windows. */
export function withinWindow(
  { entry }: Found,
  policy: Policy,
  window: 'staleWhileRevalidate' | 'staleIfError',
): boolean {
  return entry !== undefined && Date.now() < entry.freshUntil + policy[window];
}

/**
 * The lookup as it counts for a caller with these declarations. An entry may be older than the code that asks
 * for it, or come from another caller. If it lacks one of them, it would miss that one's invalidations.
 */
export function withDeclarations<Lookup extends Found>(
  keys: Keyspace,
  found: Lookup,
  { tags, dependency }: Pick<Policy, 'tags' | 'dependency'>,
): Lookup {
  const { entry } = found;
  const tagCount = tags.length + dependency.tags.length;
  if (!entry || entry.given || tagCount + dependency.states.length + dependency.probes.length === 0)
    return found;
  const stamped = entry.stamps.keys;
  const many = tagCount > LONGEST_SEARCH ? new Set(stamped) : undefined;
  const hasTag = (tag: string): boolean => (many ? many.has(keys.tag(tag)) : keys.includesTag(stamped, tag));
  const hasAll =
    tags.every(hasTag) &&
    dependency.tags.every(hasTag) &&
    dependency.states.every((name) => stamped.includes(keys.ownTag('state', name))) &&
    dependency.probes.every(({ id }) => entry.samples.some(([sampled]) => sampled === id));
  return hasAll
    ? found
    : { ...found, state: 'absent', entry: undefined, rejected: 'dependency', lacking: entry };
}

/**
 * Makes the new entry keep what the `lacking` one declared, or two callers would replace each other's forever.
 * Call it before the scope's samples are awaited.
 */
export function keepDeclarations({ cache, dependencies, request }: Scope, { lacking }: Found): void {
  if (!cache || !lacking) return;
  for (const key of lacking.stamps.keys) if (cache.keys.isDeclarable(key)) dependencies.addTag(cache, key);
  for (const [id] of lacking.samples) {
    const probe = cache.sampler.find(id);
    if (probe) dependencies.addSample(probe, cache.sampler.sample(probe, request));
  }
}

/** What a hit depends on, for the enclosing scope to absorb. */
export function dependenciesOf(
  cache: TrackedCache,
  { entry, state, foreignCaches, factors }: Found,
): DependencySet {
  const dependencies = new DependencySet();
  if (!entry) return dependencies;
  dependencies.addStamps(cache, entry.stamps);
  entry.foreign.forEach((stamps, index) =>
    dependencies.addStamps(foreignCaches?.[index] as TrackedCache, stamps),
  );
  for (const [id, sample] of entry.samples) {
    const probe = cache.sampler.find(id);
    if (probe) dependencies.addSample(probe, sample);
    else dependencies.refuse({ reason: 'dependency' });
  }
  // Inputs are passed outward by reading them again, since each render has its own paths to them.
  for (const [id, value] of factors ?? []) if (!isInput(id)) dependencies.addFactor(id, value);
  for (const name of entry.holes) dependencies.holes.add(name);
  if (entry.limit < NEVER) dependencies.limitTo(entry.limit);
  // Otherwise an expired result would be served as fresh inside the enclosing entry.
  if (state === 'stale') dependencies.limitTo(entry.freshUntil);
  return dependencies;
}

/**
 * Looks entries up in two reads: the entries, then the records of all their tags. On a remote store, one entry
 * whose tags are known from an earlier lookup takes a single read. Their order doesn't matter: a version that
 * is read after the lookup began has outlasted every invalidation that had completed by then.
 */
export class Reader {
  /** The tag keys that each entry had when it was last read. */
  private readonly knownTags = new Memo<string, readonly string[]>(MOST_KNOWN);

  constructor(
    private readonly cache: TrackedCache,
    /** The holes that this process can fill. An entry with any other is a miss. */
    private readonly holes: { has(name: string): boolean },
  ) {}

  /** A store failure gives the state `failed`, not an error. It returns synchronously if the store does. */
  find<Meta>(keys: readonly string[], request: RequestContext | undefined): MaybePromise<Found<Meta>[]> {
    const { backlog } = this.cache.tagVersions;
    const distinct = keys.length > 1 ? [...new Set(keys)] : keys;
    const found = attempt(
      () =>
        backlog.isDue
          ? then(backlog.drain(), () => this.read(distinct, request))
          : this.read(distinct, request),
      (error) => ifStoreFails(distinct.map((key): Found => ({ key, state: 'failed' })))(error),
    ) as MaybePromise<Found<Meta>[]>;
    if (distinct.length === keys.length) return found;
    return then(found, (results) => {
      const byKey = new Map(results.map((result) => [result.key, result]));
      return keys.map((key) => byKey.get(key) as Found<Meta>);
    });
  }

  private read(keys: readonly string[], request: RequestContext | undefined): MaybePromise<Found[]> {
    const { records } = this.cache;
    if (keys.length !== 1 || !records.isOneRemoteServer)
      return then(records.read(keys), (slots) => this.validate(keys, slots, request));
    const key = keys[0] as string;
    const known = this.knownTags.get(key) ?? [];
    return then(records.read([key, ...known]), ([slot, ...tags]) => {
      const tagKeys = slot?.kind === 'entry' ? slot.stamps.keys : undefined;
      const isKnown = tagKeys?.length === known.length && tagKeys.every((each, at) => each === known[at]);
      if (!tagKeys || tagKeys.length > MOST_TAGS_KNOWN) this.knownTags.delete(key);
      else if (!isKnown) this.knownTags.keep(key, tagKeys);
      return then(this.validateOne(key, slot, Date.now(), request, isKnown ? tags : undefined), (found) => [
        found,
      ]);
    });
  }

  /** Tells which of the slots hold valid entries. */
  validate(
    keys: readonly string[],
    slots: readonly Slot[],
    request: RequestContext | undefined,
  ): MaybePromise<Found[]> {
    const now = Date.now();
    if (keys.length === 1)
      return then(this.validateOne(keys[0] as string, slots[0], now, request), (found) => [found]);
    const usable = slots.flatMap((slot, index) => (this.isUsable(slot, now) ? index : []));
    const candidates = usable.map((index) => slots[index] as Entry);
    const verdicts = checkStamps(
      this.cache,
      candidates.map((entry) => entry.stamps),
      usable.map((index) => keys[index] as string),
    );
    return then(verdicts, (rejections) => {
      let next = 0;
      const results = keys.map((key, index): MaybePromise<Found> => {
        const slot = slots[index];
        if (slot === undefined || slot !== candidates[next]) return unusable(key, slot, now);
        const rejected = rejections[next++];
        return rejected
          ? { key, state: 'absent', slot, rejected }
          : this.checkExternal(key, slot as Entry, request);
      });
      return all(results);
    });
  }

  /** The usual lookup, without the lists that a batch needs. */
  private validateOne(
    key: string,
    slot: Slot,
    now: number,
    request: RequestContext | undefined,
    readAlready?: Slot[],
  ): MaybePromise<Found> {
    if (!this.isUsable(slot, now)) return unusable(key, slot, now);
    const { records, tagVersions } = this.cache;
    const reading =
      readAlready ?? tagVersions.mirrorsInUse?.read(key, slot.stamps) ?? records.readTags(slot.stamps.keys);
    return then(reading, (tags) => {
      const rejected = firstInvalidated(slot.stamps, (index) => tags[index]);
      return rejected ? { key, state: 'absent', slot, rejected } : this.checkExternal(key, slot, request);
    });
  }

  private isUsable(slot: Slot, now: number): slot is Entry {
    if (slot?.kind !== 'entry' || now >= slot.keepUntil) return false;
    return slot.holes.every((name) => this.holes.has(name) || reject('hole %o is unknown here', name));
  }

  /** Checks what lies outside this cache's store: dependencies, and the tags of other caches. */
  private checkExternal(key: string, entry: Entry, request: RequestContext | undefined): MaybePromise<Found> {
    const valid = (foreignCaches?: TrackedCache[]): Found => {
      const state = Date.now() < entry.freshUntil ? 'fresh' : 'stale';
      return { key, state, entry, slot: entry, foreignCaches };
    };
    if (entry.samples.length === 0 && entry.foreign.length === 0) return valid();
    const { sampler } = this.cache;
    const unchanged = entry.samples.map(([id, stored]) => {
      const probe = sampler.find(id);
      if (!probe) return reject('dependency %s is unknown here', id);
      return then(
        sampler.sample(probe, request),
        (sample) => sample === stored || reject('dependency %s changed', id),
      );
    });
    return then(all(entry.foreign.map((stamps) => confirmingCache(stamps, key))), (foreign) =>
      then(all(unchanged), (same): Found => {
        const rejected = same.every(Boolean) ? foreign.find(isRejection) : 'dependency';
        return rejected ? { key, state: 'absent', slot: entry, rejected } : valid(foreign as TrackedCache[]);
      }),
    );
  }
}

/** Traces why a stored entry can't be served. */
function reject(why: string, subject: unknown): false {
  trace(why, subject);
  return false;
}

/** For a slot that holds no entry, or one that is past its time or has an unknown hole. */
function unusable(key: string, slot: Slot, now: number): Found {
  if (slot?.kind !== 'entry') return { key, state: 'absent', slot };
  return { key, state: 'absent', slot, rejected: now >= slot.keepUntil ? 'expired' : 'dependency' };
}

const isRejection = (outcome: TrackedCache | Rejection): outcome is Rejection =>
  typeof outcome === 'string' || Array.isArray(outcome);

function firstInvalidated(stamps: Stamps, slotAt: (index: number) => Slot): Rejection | undefined {
  const { keys, versions } = stamps;
  for (let index = 0; index < versions.length; index++) {
    const slot = slotAt(index);
    if (
      slot?.kind !== 'tag' ||
      (slot.version !== versions[index] && slot.generation?.version !== versions[index])
    ) {
      trace('%s was invalidated or evicted', keys[index]);
      return [stamps, index];
    }
  }
  return undefined;
}

/** For each entry's stamps, the first that is not current. It takes one round trip however many there are. */
function checkStamps(
  cache: TrackedCache,
  stamped: readonly Stamps[],
  entryKeys: readonly string[],
): MaybePromise<(Rejection | undefined)[]> {
  if (stamped.length === 0) return [];
  const mirrors = cache.tagVersions.mirrorsInUse;
  // Its store merges the reads of one tick.
  if (mirrors) {
    return all(
      stamped.map((stamps, at) =>
        then(mirrors.read(entryKeys[at] as string, stamps), (slots) =>
          firstInvalidated(stamps, (index) => slots[index]),
        ),
      ),
    );
  }
  if (stamped.length === 1) {
    const only = stamped[0] as Stamps;
    return then(cache.records.readTags(only.keys), (slots) => [
      firstInvalidated(only, (index) => slots[index]),
    ]);
  }
  const keys = [...new Set(stamped.flatMap((stamps) => stamps.keys))];
  return then(cache.records.readTags(keys), (slots) => {
    const byKey = new Map(keys.map((key, index) => [key, slots[index]]));
    return stamped.map((stamps) =>
      firstInvalidated(stamps, (index) => byKey.get(stamps.keys[index] as string)),
    );
  });
}

/** The open cache in which these stamps of another cache are still current, or why there is none. */
function confirmingCache(stamps: ForeignStamps, entryKey: string): MaybePromise<TrackedCache | Rejection> {
  const candidates = openCachesNamed(stamps.cache);
  const verdicts = candidates.map((cache) =>
    attempt(
      () => then(cache.tagVersions.backlog.drain(), () => checkStamps(cache, [stamps], [entryKey])),
      ifStoreFails<(Rejection | undefined)[]>(['dependency']),
    ),
  );
  return then(
    all(verdicts),
    (results) => candidates.find((_, index) => !results[index]?.[0]) ?? results[0]?.[0] ?? 'dependency',
  );
}
