import { LRUCache } from 'lru-cache';
import { LIMITS } from '../foundation/limits.js';
import { all, attempt, isPending, type MaybePromise, then } from '../foundation/maybe.js';
import { isRefusal, type Refusal } from '../foundation/reasons.js';
import type { RequestContext } from '../scope/request.js';
import type { Scope } from '../scope/scope.js';
import type { TrackedCache } from '../scope/tracked-cache.js';
import { ifStoreFails } from '../storage/guarded-store.js';
import type { Slot } from '../storage/record-store.js';
import { type Entry, type Payload, ttlUntil, type VariantIndex } from '../storage/records.js';
import { type Found, isInput, namesIn, PRESENT_NAMES, type Reader } from './reader.js';
import { RecentHits } from './recent-hits.js';
import { entryOf, type Lifetime, STORE_FAILED, validateAndStamp } from './stamp.js';
import { VariantAdmission } from './variant-admission.js';
import type { Writer } from './writer.js';

/** The value of a request factor or input, or `undefined` where it can't be read. It must not throw or reject. */
export type FactorReader = (id: string) => MaybePromise<string | undefined>;

/** The primary key of a page or fragment: what is known of its key before it is rendered. */
export interface Address {
  readonly key: string;
  /** The ids of the factors that `key` covers already. */
  readonly keyedBy: ReadonlySet<string> | ReadonlyMap<string, string>;
  readonly readFactor: FactorReader;
}

export interface Saved<Meta> {
  readonly key: string;
  readonly entry: Entry<Meta>;
  /** The inputs and factors that it is keyed by, besides those of its primary key. */
  readonly factors: Factors;
}

type Factors = ReadonlyMap<string, string>;

/** A key on the way from a primary key to a variant. */
interface Place {
  readonly address: Address;
  readonly key: string;
  /** What chose it. Unset at the primary key. */
  readonly factors?: Factors;
  /** Whether it was reached by hints, which may be out of date. */
  readonly isHinted?: boolean;
  /** Where else to look after a miss: the former lists of the indexes on the way. */
  readonly detours?: readonly (readonly [from: Place, ids: readonly string[]])[] | undefined;
  /** On a detour: the miss that began it, which is the result unless an entry is found. */
  readonly missed?: Found | undefined;
}

const LONGEST_COUNT = 60 * 60_000;
const INDEX_ATTEMPTS = 3;
/** How many indexes may lie on the way to a variant. Each costs a round trip until it is hinted. */
const MOST_INDEXES = 6;
const MOST_FORMER_LISTS = 3;
const ONLY_NAMES = [PRESENT_NAMES];
const TOO_MANY_VARIANTS: Refusal = { reason: 'too-many-variants' };

/**
 * Entries that vary by what is known only after rendering: the inputs that were read, a response's `Vary`, or
 * an inner fragment's `varyBy`. It guarantees that a request gets only a variant stored under its own values.
 *
 * The primary key (the `Address`) then holds an index of their ids instead of an entry. A lookup reads the
 * index, evaluates those ids for the request, and reads a secondary key (RFC 9111 §4.1). That key is a digest
 * of all the ids and values so far, and an entry is stored under no fewer than it read. So an index that is
 * lost or out of date can cause a miss, and nothing worse.
 *
 * An index lists only the inputs that all results under it have read. Where a result went on to read more, as
 * a member's name after `if (user)`, the secondary key holds a further index, and guests keep their one copy.
 * An index that was narrowed remembers its former list, so that what was stored under it is still found.
 *
 * A result whose only input is `PRESENT_NAMES` needs no index. It is stored at the primary key with that
 * value in it, and acts as an index of that one id for requests that have other names.
 */
export class Variants {
  readonly admission: VariantAdmission;
  private readonly recentHits: RecentHits;

  /** The indexes last seen in a shared store, by key, which save the round trips for them. */
  private readonly hints: LRUCache<string, readonly string[]> | undefined;

  constructor(
    private readonly cache: TrackedCache,
    private readonly reader: Reader,
    private readonly writer: Writer,
  ) {
    this.recentHits = new RecentHits(cache);
    this.admission = new VariantAdmission(cache.events);
    if (cache.reach === 'shared') this.hints = new LRUCache({ maxSize: 2000, sizeCalculation: () => 1 });
  }

  /** Looks all the addresses up together. A store failure is no error, and it returns synchronously if it can. */
  find<Meta>(
    addresses: readonly Address[],
    request: RequestContext | undefined,
  ): MaybePromise<Found<Meta>[]> {
    const places = addresses.map((address) => this.followHints({ address, key: address.key }));
    return then(all(places), (known) => this.findAt<Meta>(known, request));
  }

  findOne<Meta>(address: Address, request: RequestContext | undefined): MaybePromise<Found<Meta>> {
    return then(this.find<Meta>([address], request), ([only]) => only as Found<Meta>);
  }

  /** Like `findOne`, and quicker for a hit that has just been served. */
  findAgain<Meta>(address: Address, request: RequestContext | undefined): MaybePromise<Found<Meta>> {
    const recent = this.recentHits.recall(address);
    if (recent) return recent as Found<Meta>;
    const found = this.findOne<Meta>(address, request);
    if (!isPending(found)) this.recentHits.remember(address.key, found);
    return found;
  }

  /** Stores the result of a closed scope, unless a newer one is there. `found` is the lookup before it. */
  save<Meta extends object>(
    address: Address,
    found: Found,
    scope: Scope,
    lifetime: Lifetime,
    payload: Payload<Meta>,
  ): MaybePromise<Saved<Meta> | Refusal> {
    if (found.state === 'failed') return STORE_FAILED;
    return then<Factors | Refusal, Saved<Meta> | Refusal>(scope.inputs?.values() ?? new Map(), (inputs) => {
      if (isRefusal(inputs)) return inputs;
      return then(validateAndStamp(this.cache, scope.dependencies, scope, lifetime), (stamped) => {
        if (isRefusal(stamped)) return stamped;
        const values = new Map(inputs);
        for (const [id, value] of scope.dependencies.factors)
          if (!address.keyedBy.has(id)) values.set(id, value);
        const needsNoIndex =
          values.size === Number(values.has(PRESENT_NAMES)) && !found.factors && found.slot?.kind !== 'index';
        const put = (key: string | Refusal): MaybePromise<Saved<Meta> | Refusal> => {
          if (typeof key !== 'string') return key;
          const { bodies, live, liveSize } = payload;
          const names = key === address.key ? values.get(PRESENT_NAMES) : undefined;
          const entry = entryOf(
            this.cache,
            stamped,
            names === undefined ? payload : { meta: { names, ...payload.meta }, bodies, live, liveSize },
          );
          const writing = this.writer.putUnlessNewer(
            key,
            key === found.key ? found.slot : undefined,
            entry,
            scope.request,
          );
          return then(writing, (refusal) => refusal ?? { key, entry, factors: values });
        };
        return attempt(
          () =>
            then(
              needsNoIndex
                ? address.key
                : this.makeWay({ address, key: address.key }, found, values, stamped.keepUntil),
              put,
            ),
          ifStoreFails(STORE_FAILED),
        );
      });
    });
  }

  private findAt<Meta>(
    places: readonly Place[],
    request: RequestContext | undefined,
  ): MaybePromise<Found<Meta>[]> {
    const keys = places.map(({ key }) => key);
    return then(this.reader.find<Meta>(keys, request), (read) => {
      const found = read.map((each, at) => resultAt(places[at] as Place, each));
      const going = places.map((place, at) => this.nextPlace(place, read[at] as Found, found[at] as Found));
      return then(all(going), (next) => {
        if (next.every((place) => place === undefined)) return found;
        return then(
          this.findAt<Meta>(
            next.filter((place) => place !== undefined),
            request,
          ),
          (further) => {
            let taken = 0;
            return found.map((each, at) => (next[at] ? (further[taken++] as Found<Meta>) : each));
          },
        );
      });
    });
  }

  /** Where a lookup goes on from `place`, if it does. An index whose ids can't be read counts as a miss. */
  private nextPlace(place: Place, { slot, state }: Found, result: Found): MaybePromise<Place | undefined> {
    const { address, key, isHinted } = place;
    if (slot?.kind === 'index') {
      this.hints?.set(key, slot.factors);
      const former = slot.former
        ?.filter(({ until }) => Date.now() < until)
        .map(({ factors }) => [place, factors] as const);
      return this.descend(
        former ? { ...place, detours: [...former, ...(place.detours ?? [])] } : place,
        slot.factors,
      );
    }
    if (state !== 'failed' && !isHinted) this.hints?.delete(key);
    if (isHinted && state === 'absent') return { address, key: address.key };
    const names = namesIn(slot);
    // Names that can't be read lead to a key that holds nothing, never to this entry.
    const own = names === undefined ? names : (address.readFactor(PRESENT_NAMES) ?? '');
    if (own !== names) return this.descend(place, ONLY_NAMES, () => own);
    if (state !== 'absent' || !place.detours?.length) return undefined;
    const [[from, ids], ...detours] = place.detours as [readonly [Place, string[]]];
    return this.descend({ ...from, detours, missed: result }, ids);
  }

  private followHints(place: Place): MaybePromise<Place> {
    const ids = this.hints?.get(place.key);
    if (!ids) return place;
    return then(this.descend(place, ids), (next) =>
      next ? this.followHints({ isHinted: true, ...next }) : place,
    );
  }

  private descend(
    place: Place,
    ids: readonly string[],
    read = place.address.readFactor,
  ): MaybePromise<Place | undefined> {
    return then(all(ids.map(read)), (values) => {
      const factors = new Map(place.factors);
      const known = factors.size;
      ids.forEach((id, at) => factors.set(id, values[at] as string));
      if (values.includes(undefined) || factors.size === known) return undefined;
      // Sorted, so that a variant keeps its key when the indexes above it change.
      const pairs =
        known === 0 ? [...factors] : [...factors].sort(([one], [other]) => (one < other ? -1 : 1));
      const { address, detours, missed } = place;
      return {
        address,
        key: this.cache.keys.variant(address.key, JSON.stringify(pairs)),
        factors,
        detours,
        missed,
      };
    });
  }

  /** Brings the indexes from `place` on up to date, and returns the key for a result that has these values. */
  private async makeWay(
    place: Place,
    found: Found,
    values: Factors,
    keepUntil: number,
    depth = 1,
  ): Promise<string | Refusal> {
    const { records } = this.cache;
    const { address, key } = place;
    const rest = [...values.keys()].filter((id) => !place.factors?.has(id));
    let ids: readonly string[] = [];
    for (let round = 1; round <= INDEX_ATTEMPTS; round++) {
      const [expected] = await records.readLatest([key]);
      const names = namesIn(expected);
      if (names !== undefined && values.has(PRESENT_NAMES) && names !== values.get(PRESENT_NAMES)) {
        ids = ONLY_NAMES;
        break;
      }
      const record = nextIndex(
        expected,
        rest,
        keepUntil,
        !found.factors || found.slot === undefined,
        depth < MOST_INDEXES,
      );
      ids = record.factors;
      const fitsHere =
        ids.length === 0 || (expected?.kind !== 'index' && ids.every((id) => id === PRESENT_NAMES));
      if (fitsHere) return key;
      if (record.added > LIMITS.variants && !(found.factors && found.slot)) return TOO_MANY_VARIANTS;
      this.hints?.set(key, ids);
      if (await records.swapOne({ key, expected, record, ttl: ttlUntil(record.keepUntil) })) break;
    }

    // A factor is read again, to be sure that a lookup gives what the render saw. An input is as it was read.
    const next = await this.descend(place, ids, (id) =>
      isInput(id) ? values.get(id) : address.readFactor(id),
    );
    const changed = ids.find(
      (id) =>
        !isInput(id) &&
        [values.get(id), found.factors?.get(id)].some(
          (was) => was !== undefined && was !== next?.factors?.get(id),
        ),
    );
    if (!next || changed) return this.refuseChangedFactor(changed ?? ids.join(', '));
    return rest.every((id) => ids.includes(id))
      ? next.key
      : this.makeWay(next, found, values, keepUntil, depth + 1);
  }

  private refuseChangedFactor(id: string): Refusal {
    const refusal: Refusal = { reason: 'factor-changed' };
    const message =
      `A result is not stored: it varies by "${id}", which this cache can't read, or which changed after the ` +
      'lookup. Declare the factor on this cache, and mount the middleware that it needs before the cache';
    this.cache.events.warn(refusal.reason, message);
    return refusal;
  }
}

/** What a lookup gives if it ends at `place`. */
function resultAt<Meta>({ factors, missed }: Place, found: Found<Meta>): Found<Meta> {
  if (missed && !found.entry) return missed as Found<Meta>;
  return factors ? { factors, ...found } : found;
}

/** The index for a key under which a result with these ids is about to be stored. */
function nextIndex(
  slot: Slot,
  ids: readonly string[],
  keepUntil: number,
  isNew: boolean,
  mayBranch: boolean,
): VariantIndex {
  const now = Date.now();
  const old = slot?.kind === 'index' ? slot : undefined;
  // Each counting period starts a new list of factors, so that one that no result uses any more drops out.
  const counting = old && now < old.countUntil ? old : undefined;
  const declared = [...ids, ...(counting?.factors ?? [])].filter((id) => !isInput(id));
  const inputs = ids.filter(isInput);
  const common = inputs.filter((id) => old?.factors.includes(id));
  const factors = [...new Set([...declared, ...(mayBranch && common.length > 0 ? common : inputs)])].sort();
  const isNarrowed = old?.factors.some((id) => isInput(id) && !factors.includes(id));
  const former = [
    ...(old && isNarrowed ? [{ factors: old.factors, until: old.keepUntil }] : []),
    ...(old?.former ?? []),
  ].filter(({ until }) => now < until);
  return {
    kind: 'index',
    factors,
    former: former.length > 0 ? former.slice(0, MOST_FORMER_LISTS) : undefined,
    added: (counting?.added ?? 0) + Number(isNew && declared.length > 0),
    countUntil: counting?.countUntil ?? Math.min(keepUntil, now + LONGEST_COUNT),
    keepUntil: Math.max(keepUntil, old?.keepUntil ?? 0),
  };
}
