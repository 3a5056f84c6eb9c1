import type { Core } from '../core.js';
import type { Claims, Start } from '../invalidation/ledger.js';
import { expectUse } from '../invalidation/marks.js';
import { ifStoreFails } from '../link/guarded-store.js';
import { attempt, type MaybePromise, then } from '../maybe.js';
import type { Policy } from '../options/policy.js';
import { randomId } from '../random-id.js';
import { ownMemory } from '../records/heap-size.js';
import { type Entry, type ForeignStamps, NEVER, type Payload } from '../records/records.js';
import { type Basis, OUTDATED, type Refusal } from '../scope/basis.js';
import type { Scope } from '../scope/scope.js';

/** An entry but for its content: proof that, a moment ago, all that it rests on was current. */
export type Seal = Omit<Entry, 'id' | keyof Payload>;

/** The part of a policy that says how long an entry is kept. */
export type Lifetime = Pick<Policy, 'lifetime' | 'staleWhileRevalidate' | 'staleIfError'>;

/** What an entry rests on outside its own cache's store. */
type Outside = Pick<Seal, 'samples' | 'foreign'>;

export const STORE_FAILED: Refusal = { reason: 'store-error' };
const NONE: readonly never[] = [];
const NOTHING_OUTSIDE: Outside = { samples: NONE, foreign: NONE };

export const isRefusal = (outcome: object): outcome is Refusal => 'reason' in outcome;

/** Whether an entry of `outer` can be checked against `inner`, wherever and whenever it is read. */
function reachOf(outer: Core, inner: Core, claims: Claims): 'checked' | 'ignored' | Refusal {
  if (inner.reach === 'shared' || (inner.reach === 'process' && outer.reach !== 'shared')) return 'checked';
  // A value that lasts no longer than the request was as good as computed in place.
  const tagged = [...claims.tags.keys()].some((key) => key !== inner.keys.root);
  if (inner.reach !== 'process' && !tagged) return 'ignored';
  const warning =
    `A result for the ${outer.storeName} store is not stored: it used another cache, whose ${inner.storeName} ` +
    'store could not be asked later whether that part is still valid. Use one cache for both, or a shared store';
  return { reason: 'other-cache', warning };
}

async function agreedSamples(basis: Basis): Promise<Entry['samples'] | Refusal> {
  const agreed: [string, string][] = [];
  for (const [id, { seen }] of basis.samples) {
    const [sample, ...others] = new Set(await Promise.all(seen));
    if (sample === undefined || others.includes(undefined)) return { reason: 'dependency' };
    if (others.length > 0) return OUTDATED;
    agreed.push([id, sample]);
  }
  return agreed;
}

async function foreignStamps(
  core: Core,
  basis: Basis,
  start: Start,
  keepUntil: number,
): Promise<ForeignStamps[] | Refusal> {
  const foreign: ForeignStamps[] = [];
  for (const [other, claims] of basis.claims) {
    const reach = other === core ? 'ignored' : reachOf(core, other, claims);
    if (reach === 'ignored') continue;
    if (reach !== 'checked') return reach;
    expectUse(other, 'always');
    const stamps = await other.ledger.stamp(claims, start, keepUntil);
    if (!stamps) return OUTDATED;
    foreign.push({ cache: other.name, ...stamps });
  }
  return foreign;
}

async function checkOutside(
  core: Core,
  basis: Basis,
  start: Start,
  keepUntil: number,
): Promise<Outside | Refusal> {
  const samples = await agreedSamples(basis);
  if (isRefusal(samples)) return samples;
  const foreign = await foreignStamps(core, basis, start, keepUntil);
  return isRefusal(foreign) ? foreign : { samples, foreign };
}

function sealOrFail(
  core: Core,
  basis: Basis,
  start: Start,
  lifetime: Lifetime,
): MaybePromise<Seal | Refusal> {
  const storedAt = Date.now();
  const limit = Math.min(basis.limit, NEVER);
  if (limit <= storedAt) return { reason: 'expired' };
  const freshUntil = Math.min(storedAt + lifetime.lifetime, limit);
  const keepUntil = Math.min(
    freshUntil + Math.max(lifetime.staleWhileRevalidate, lifetime.staleIfError),
    NEVER,
  );
  const claims = basis.claimsIn(core);
  const reachesOut = basis.samples.size > 0 || basis.claims.size > 1;

  return then(reachesOut ? checkOutside(core, basis, start, keepUntil) : NOTHING_OUTSIDE, (outside) => {
    if (isRefusal(outside)) return outside;
    return then(core.ledger.stamp(claims, start, keepUntil), (stamps): Seal | Refusal => {
      if (!stamps) return OUTDATED;
      for (const { probe } of basis.samples.values()) core.sampler.learn([probe]);
      const { samples, foreign } = outside;
      const holes = basis.holes.size > 0 ? [...basis.holes] : NONE;
      return { kind: 'entry', stamps, foreign, samples, holes, storedAt, freshUntil, keepUntil, limit };
    });
  });
}

/** Checks that nothing in `basis` has changed since `start`, and stamps it. A store's fault is a refusal. */
export function seal(
  core: Core,
  basis: Basis,
  start: Start | Scope,
  lifetime: Lifetime,
): MaybePromise<Seal | Refusal> {
  if ('outermost' in start && start.outermost.core !== core) expectUse(core, 'always');
  const off = core.reach === 'none' ? { reason: 'disabled' } : undefined;
  const sealing =
    off ??
    basis.refusal ??
    attempt(() => sealOrFail(core, basis, start, lifetime), ifStoreFails(STORE_FAILED));
  return then(sealing, (outcome) => {
    if (isRefusal(outcome) && outcome.warning) core.events.warn(outcome.reason, outcome.warning);
    return outcome;
  });
}

/** Puts content under a seal, or new content under the seal of an entry. */
export function entryOf<Meta>(
  core: Core,
  sealed: Seal,
  { meta, bodies, live, liveSize }: Payload<Meta>,
  id = randomId(),
): Entry<Meta> {
  const { kind, stamps, foreign, samples, holes, storedAt, freshUntil, keepUntil, limit } = sealed;
  const kept = core.link.onHeap ? bodies.map(ownMemory) : bodies;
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
