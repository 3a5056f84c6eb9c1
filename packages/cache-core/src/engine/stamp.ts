import { attempt, type MaybePromise, then } from '../foundation/maybe.js';
import { randomId } from '../foundation/random-id.js';
import { isRefusal, type Refusal } from '../foundation/reasons.js';
import type { Start, TagsAndReads } from '../invalidation/tag-versions.js';
import { expectUse } from '../invalidation/watermarks.js';
import { type DependencySet, OUTDATED } from '../scope/dependency-set.js';
import type { Policy } from '../scope/policy.js';
import type { Scope } from '../scope/scope.js';
import type { TrackedCache } from '../scope/tracked-cache.js';
import { ifStoreFails } from '../storage/guarded-store.js';
import { ownMemory } from '../storage/heap-size.js';
import { type Entry, type ForeignStamps, NEVER, type Payload } from '../storage/records.js';

/** An entry but for its content: proof that, a moment ago, all that it rests on was current. */
export type Stamped = Omit<Entry, 'id' | keyof Payload>;

/** The part of a policy that says how long an entry is kept. */
export type Lifetime = Pick<Policy, 'lifetime' | 'staleWhileRevalidate' | 'staleIfError'>;

/** What an entry rests on outside its own cache's store. */
type Outside = Pick<Stamped, 'samples' | 'foreign'>;

export const STORE_FAILED: Refusal = { reason: 'store-error' };
const NONE: readonly never[] = [];
const NOTHING_OUTSIDE: Outside = { samples: NONE, foreign: NONE };

/** Whether an entry of `outer` can be checked against `inner`, wherever and whenever it is read. */
function reachOf(
  outer: TrackedCache,
  inner: TrackedCache,
  used: TagsAndReads,
): 'checked' | 'ignored' | Refusal {
  if (inner.reach === 'shared' || (inner.reach === 'process' && outer.reach !== 'shared')) return 'checked';
  // A value that lasts no longer than the request was as good as computed in place.
  const tagged = [...used.tags.keys()].some((key) => key !== inner.keys.root);
  if (inner.reach !== 'process' && !tagged) return 'ignored';
  const warning =
    `A result for the ${outer.storeName} store is not stored: it used another cache, whose ${inner.storeName} ` +
    'store could not be asked later whether that part is still valid. Use one cache for both, or a shared store';
  return { reason: 'other-cache', warning };
}

async function agreedSamples(dependencies: DependencySet): Promise<Entry['samples'] | Refusal> {
  const agreed: [string, string][] = [];
  for (const [id, { seen }] of dependencies.samples) {
    const [sample, ...others] = new Set(await Promise.all(seen));
    if (sample === undefined || others.includes(undefined)) return { reason: 'dependency' };
    if (others.length > 0) return OUTDATED;
    agreed.push([id, sample]);
  }
  return agreed;
}

async function foreignStamps(
  cache: TrackedCache,
  dependencies: DependencySet,
  start: Start,
  keepUntil: number,
): Promise<ForeignStamps[] | Refusal> {
  const foreign: ForeignStamps[] = [];
  for (const [other, used] of dependencies.byCache) {
    const reach = other === cache ? 'ignored' : reachOf(cache, other, used);
    if (reach === 'ignored') continue;
    if (reach !== 'checked') return reach;
    expectUse(other.tagVersions, 'always');
    const stamps = await other.tagVersions.stamp(used, start, keepUntil);
    if (!stamps) return OUTDATED;
    foreign.push({ cache: other.name, ...stamps });
  }
  return foreign;
}

async function checkOutside(
  cache: TrackedCache,
  dependencies: DependencySet,
  start: Start,
  keepUntil: number,
): Promise<Outside | Refusal> {
  const samples = await agreedSamples(dependencies);
  if (isRefusal(samples)) return samples;
  const foreign = await foreignStamps(cache, dependencies, start, keepUntil);
  return isRefusal(foreign) ? foreign : { samples, foreign };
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
  const reachesOut = dependencies.samples.size > 0 || dependencies.byCache.size > 1;

  return then(
    reachesOut ? checkOutside(cache, dependencies, start, keepUntil) : NOTHING_OUTSIDE,
    (outside) => {
      if (isRefusal(outside)) return outside;
      return then(cache.tagVersions.stamp(used, start, keepUntil), (stamps): Stamped | Refusal => {
        if (!stamps) return OUTDATED;
        for (const { probe } of dependencies.samples.values()) cache.sampler.learn([probe]);
        const { samples, foreign } = outside;
        const holes = dependencies.holes.size > 0 ? [...dependencies.holes] : NONE;
        return { kind: 'entry', stamps, foreign, samples, holes, storedAt, freshUntil, keepUntil, limit };
      });
    },
  );
}

/** Checks that nothing in `dependencies` has changed since `start`, and stamps it. A store's fault is a refusal. */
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

/** Puts content under a seal, or new content under the seal of an entry. */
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
