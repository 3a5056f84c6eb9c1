import { attempt, type MaybePromise, then } from '../foundation/maybe.js';
import { randomId } from '../foundation/random-id.js';
import { isRefusal, type Refusal } from '../foundation/reasons.js';
import type { Start, TagsAndReads, Unstamped } from '../invalidation/tag-versions.js';
import { expectUse } from '../invalidation/watermarks.js';
import { type DependencySet, OUTDATED } from '../scope/dependency-set.js';
import type { Policy } from '../scope/policy.js';
import type { Scope } from '../scope/scope.js';
import type { TrackedCache } from '../scope/tracked-cache.js';
import { ifStoreFails } from '../storage/guarded-store.js';
import { ownMemory } from '../storage/heap-size.js';
import { type Entry, type ForeignStamps, NEVER, type Payload } from '../storage/records.js';

/** An entry without its content: its lifetime, and the versions of all that it depends on, just validated. */
export type Stamped = Omit<Entry, 'id' | keyof Payload>;

/** The part of a policy that says how long an entry is kept. */
export type Lifetime = Pick<Policy, 'lifetime' | 'staleWhileRevalidate' | 'staleIfError'>;

/** What an entry depends on outside its own cache's store. */
type External = Pick<Stamped, 'samples' | 'foreign'>;

export const STORE_FAILED: Refusal = { reason: 'store-error' };
export const HISTORY_GAP: Refusal = { reason: 'history-gap' };
const REFUSALS: Record<Unstamped, Refusal> = { yes: OUTDATED, unknown: HISTORY_GAP };
const NONE: readonly never[] = [];
const NOTHING_EXTERNAL: External = { samples: NONE, foreign: NONE };

/**
 * Records each tag's current version and each dependency's sample, unless one changed while the result was
 * being computed (since `start`). A store failure is returned as a refusal.
 */
export function validateAndStamp(
  cache: TrackedCache,
  dependencies: DependencySet,
  start: Start | Scope,
  lifetime: Lifetime,
): MaybePromise<Stamped | Refusal> {
  if ('outermost' in start && start.outermost.cache !== cache) expectUse(cache.tagVersions, 'always');
  const off: Refusal | undefined = cache.reach === 'none' ? { reason: 'disabled' } : undefined;
  const stamping =
    off ??
    dependencies.refusal ??
    attempt(() => stampOrFail(cache, dependencies, start, lifetime), ifStoreFails(STORE_FAILED));
  return then(stamping, (outcome) => {
    if (isRefusal(outcome) && outcome.warning) cache.events.warn(outcome.reason, outcome.warning);
    return outcome;
  });
}

/** Builds an entry from stamps and content. `stamped` may be an existing entry, to replace its content. */
export function entryOf<Meta>(
  cache: TrackedCache,
  stamped: Stamped,
  { meta, bodies, live, liveSize }: Payload<Meta>,
  id = randomId(),
): Entry<Meta> {
  const { kind, stamps, foreign, samples, holes, storedAt, freshUntil, keepUntil, limit } = stamped;
  const kept = cache.records.onHeap ? bodies.map(ownMemory) : bodies;
  return {
    kind,
    id,
    stamps,
    foreign,
    samples,
    holes,
    storedAt,
    freshUntil,
    keepUntil,
    limit,
    meta,
    bodies: kept,
    live,
    liveSize,
  };
}

function stampOrFail(
  cache: TrackedCache,
  dependencies: DependencySet,
  start: Start,
  lifetime: Lifetime,
): MaybePromise<Stamped | Refusal> {
  const storedAt = Date.now();
  const limit = Math.min(dependencies.limit, NEVER);
  if (limit <= storedAt) return { reason: 'expired' };
  const freshUntil = Math.min(storedAt + lifetime.lifetime, limit);
  const keepUntil = Math.min(
    freshUntil + Math.max(lifetime.staleWhileRevalidate, lifetime.staleIfError),
    NEVER,
  );
  const used = dependencies.inCache(cache);
  const hasExternal = dependencies.samples.size > 0 || dependencies.byCache.size > 1;

  return then(
    hasExternal ? checkExternal(cache, dependencies, start, keepUntil) : NOTHING_EXTERNAL,
    (external) => {
      if (isRefusal(external)) return external;
      return then(cache.tagVersions.stamp(used, start, keepUntil), (stamps): Stamped | Refusal => {
        if (typeof stamps === 'string') return REFUSALS[stamps];
        for (const { probe } of dependencies.samples.values()) cache.sampler.learn([probe]);
        const { samples, foreign } = external;
        const holes = dependencies.holes.size > 0 ? [...dependencies.holes] : NONE;
        return { kind: 'entry', stamps, foreign, samples, holes, storedAt, freshUntil, keepUntil, limit };
      });
    },
  );
}

async function checkExternal(
  cache: TrackedCache,
  dependencies: DependencySet,
  start: Start,
  keepUntil: number,
): Promise<External | Refusal> {
  const samples = await agreedSamples(dependencies);
  if (isRefusal(samples)) return samples;
  const foreign = await foreignStamps(cache, dependencies, start, keepUntil);
  return isRefusal(foreign) ? foreign : { samples, foreign };
}

/** One sample for each probe. Samples that differ mean that the dependency changed during the computation. */
async function agreedSamples(dependencies: DependencySet): Promise<Entry['samples'] | Refusal> {
  const agreed: [string, string][] = [];
  for (const { probe, seen } of dependencies.samples.values()) {
    const [sample, ...others] = new Set(await Promise.all(seen));
    if (sample === undefined || others.includes(undefined)) return { reason: 'dependency' };
    if (others.length > 0) return OUTDATED;
    agreed.push([probe.id, sample]);
  }
  return agreed;
}

/** Stamps the tags that the result depends on in other caches. */
async function foreignStamps(
  cache: TrackedCache,
  dependencies: DependencySet,
  start: Start,
  keepUntil: number,
): Promise<ForeignStamps[] | Refusal> {
  const foreign: ForeignStamps[] = [];
  let hasGap = false;
  for (const [other, used] of dependencies.byCache) {
    const reach = other === cache ? 'ignored' : reachOf(cache, other, used);
    if (reach === 'ignored') continue;
    if (reach !== 'checked') return reach;
    expectUse(other.tagVersions, 'always');
    const stamps = await other.tagVersions.stamp(used, start, keepUntil);
    if (stamps === 'yes') return OUTDATED;
    if (stamps === 'unknown') hasGap = true;
    else foreign.push({ cache: other.name, ...stamps });
  }
  if (!hasGap) return foreign;
  // Stamping prepares a cache's records for the next attempt, so every cache gets its turn in this one.
  await cache.tagVersions.stamp(dependencies.inCache(cache), start, keepUntil);
  return HISTORY_GAP;
}

/** Whether an entry of `outer` can be validated against `inner`, wherever and whenever it is read. */
function reachOf(
  outer: TrackedCache,
  inner: TrackedCache,
  used: TagsAndReads,
): 'checked' | 'ignored' | Refusal {
  if (inner.reach === 'shared' || (inner.reach === 'process' && outer.reach !== 'shared')) return 'checked';
  // An untagged value that lasts no longer than the request counts as computed in place.
  const tagged = [...used.tags.keys()].some((key) => key !== inner.keys.root);
  if (inner.reach !== 'process' && !tagged) return 'ignored';
  const warning =
    `A result for the ${outer.storeName} store is not stored: it used another cache, whose ${inner.storeName} ` +
    'store could not be asked later whether that part is still valid. Use one cache for both, or a shared store';
  return { reason: 'other-cache', warning };
}
