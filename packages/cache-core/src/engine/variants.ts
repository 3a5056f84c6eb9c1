import { LRUCache } from 'lru-cache';
import { LIMITS } from '../foundation/limits.js';
import { all, attempt, type MaybePromise, then } from '../foundation/maybe.js';
import { isRefusal, type Refusal } from '../foundation/reasons.js';
import type { RequestContext } from '../scope/request.js';
import type { Scope } from '../scope/scope.js';
import type { TrackedCache } from '../scope/tracked-cache.js';
import { ifStoreFails } from '../storage/guarded-store.js';
import type { Slot } from '../storage/record-store.js';
import { type Entry, type Payload, ttlUntil, type VariantIndex } from '../storage/records.js';
import type { Found, Reader } from './reader.js';
import { entryOf, type Lifetime, STORE_FAILED, validateAndStamp } from './stamp.js';
import type { Writer } from './writer.js';

/** The value of a request factor, or `undefined` where it can't be read. It must not throw or reject. */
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
}

type Factors = ReadonlyMap<string, string>;

const LONGEST_COUNT = 60 * 60_000;
const INDEX_ATTEMPTS = 3;
const TOO_MANY_VARIANTS: Refusal = { reason: 'too-many-variants' };

/**
 * Entries that vary by factors which are known only after rendering: a response's `Vary`, or an inner
 * fragment's `varyBy`. It guarantees that a request gets only a variant stored under its own factor values.
 *
 * The primary key (the `Address`) then holds an index of the factors' names instead of an entry. A lookup
 * reads the index, evaluates those factors for the request, and reads the variant at a secondary key (RFC
 * 9111 §4.1). That key is a digest of the names and the values, so an index that is lost or out of date can
 * cause a miss, and nothing worse. The index also counts new variants, to enforce `LIMITS.variants`.
 */
export class Variants {
  /** The factor lists last seen in a shared store, which save the round trip for the index. */
  private readonly hints: LRUCache<string, readonly string[]> | undefined;

  constructor(
    private readonly cache: TrackedCache,
    private readonly reader: Reader,
    private readonly writer: Writer,
  ) {
    if (cache.reach === 'shared') this.hints = new LRUCache({ maxSize: 2000, sizeCalculation: () => 1 });
  }

  /**
   * Looks all the addresses up together. A store failure is no error, and it returns synchronously if it
   * can.
   */
  find<Meta>(
    addresses: readonly Address[],
    request: RequestContext | undefined,
  ): MaybePromise<Found<Meta>[]> {
    const hinted = addresses.map(({ key }) => this.hints?.get(key));
    return then(this.findBy<Meta>(addresses, hinted, request), (found) => {
      if (found.every(isFinal)) return found;
      // A miss under a hint may mean that the hint is out of date, so read the primary key after all.
      const missedUnderHint = (index: number): boolean =>
        hinted[index] !== undefined && found[index]?.state === 'absent';
      const checked = this.findAgain(addresses, found, request, (index) =>
        missedUnderHint(index) ? [] : undefined,
      );
      return then(checked, (atAddress) =>
        this.findAgain(addresses, atAddress, request, (index) => {
          const slot = atAddress[index]?.slot;
          return slot?.kind === 'index' ? slot.factors : undefined;
        }),
      );
    });
  }

  /** Stores the result of a closed scope, unless a newer one is there. `found` is the lookup before it. */
  save<Meta>(
    address: Address,
    found: Found,
    scope: Scope,
    lifetime: Lifetime,
    payload: Payload<Meta>,
  ): MaybePromise<Saved<Meta> | Refusal> {
    if (found.state === 'failed') return STORE_FAILED;
    return then(validateAndStamp(this.cache, scope.dependencies, scope, lifetime), (stamped) => {
      if (isRefusal(stamped)) return stamped;
      const entry = entryOf(this.cache, stamped, payload);
      return attempt(() => this.put(address, found, scope, entry), ifStoreFails(STORE_FAILED));
    });
  }

  private put<Meta>(
    address: Address,
    found: Found,
    scope: Scope,
    entry: Entry<Meta>,
  ): MaybePromise<Saved<Meta> | Refusal> {
    const ids = [...scope.dependencies.factors.keys()].filter((id) => !address.keyedBy.has(id));
    const placing =
      ids.length === 0 && !found.factors ? address.key : this.place(address, found, scope, ids, entry);
    return then(placing, (key) => {
      if (typeof key !== 'string') return key;
      const seen = key === found.key ? found.slot : undefined;
      const writing = this.writer.putUnlessNewer(key, seen, entry, scope.request);
      return then(writing, (refusal) => refusal ?? { key, entry });
    });
  }

  /** Brings the index up to date, and returns the variant's key. */
  private async place(
    address: Address,
    found: Found,
    scope: Scope,
    ids: string[],
    entry: Entry,
  ): Promise<string | Refusal> {
    const { records } = this.cache;
    for (let round = 1; ; round++) {
      const [expected] = await records.readLatest([address.key]);
      const record = nextIndex(expected, ids, entry, !found.factors || found.slot === undefined);
      if (record.factors.length === 0) return address.key;
      if (record.added > LIMITS.variants && !(found.factors && found.slot)) return TOO_MANY_VARIANTS;
      const factors = await readFactors(address, record.factors);
      const changed = record.factors.find((id) => {
        const value = factors?.get(id);
        return [scope.dependencies.factors.get(id), found.factors?.get(id)].some(
          (was) => was !== undefined && was !== value,
        );
      });
      if (!factors || changed) return this.refuseChangedFactor(changed ?? record.factors.join(', '));
      const swapped = await records.swapOne({
        key: address.key,
        expected,
        record,
        ttl: ttlUntil(record.keepUntil),
      });
      if (swapped || round === INDEX_ATTEMPTS) return this.keyOf(address, factors);
    }
  }

  private refuseChangedFactor(id: string): Refusal {
    const refusal: Refusal = { reason: 'factor-changed' };
    const message =
      `A result is not stored: it varies by "${id}", which this cache can't read, or which changed after the ` +
      'lookup. Declare the factor on this cache, and mount the middleware that it needs before the cache';
    this.cache.events.warn(refusal.reason, message);
    return refusal;
  }

  private keyOf(address: Address, factors: Factors): string {
    return this.cache.keys.variant(address.key, JSON.stringify([...factors]));
  }

  /** Repeats the lookups for which `idsAt` names the factors to go by. */
  private findAgain<Meta>(
    addresses: readonly Address[],
    found: Found<Meta>[],
    request: RequestContext | undefined,
    idsAt: (index: number) => readonly string[] | undefined,
  ): MaybePromise<Found<Meta>[]> {
    const again = addresses.flatMap((address, index) => {
      const ids = idsAt(index);
      return ids ? { address, index, ids } : [];
    });
    if (again.length === 0) return found;
    for (const { address, ids } of again) this.hints?.set(address.key, ids.length > 0 ? ids : undefined);
    const results = this.findBy<Meta>(
      again.map(({ address }) => address),
      again.map(({ ids }) => ids),
      request,
    );
    return then(results, (newer) => {
      again.forEach(({ index }, place) => (found[index] = newer[place] as Found<Meta>));
      return found;
    });
  }

  private findBy<Meta>(
    addresses: readonly Address[],
    ids: readonly (readonly string[] | undefined)[],
    request: RequestContext | undefined,
  ): MaybePromise<Found<Meta>[]> {
    const { reader } = this;
    if (ids.every((each) => !each?.length))
      return reader.find(
        addresses.map(({ key }) => key),
        request,
      );
    const read = addresses.map((address, index) =>
      ids[index]?.length ? readFactors(address, ids[index]) : undefined,
    );
    return then(all(read), (factors) => {
      // If a factor can't be read, the primary key is read instead. An index there counts as a miss.
      const keys = addresses.map((address, index) =>
        factors[index] ? this.keyOf(address, factors[index]) : address.key,
      );
      return then(reader.find<Meta>(keys, request), (found) =>
        found.map((each, index) => ({ factors: factors[index], ...each })),
      );
    });
  }
}

/** Whether the lookup is final: it found an entry, or a miss at a primary key that holds no index. */
const isFinal = ({ entry, slot, factors }: Found): boolean =>
  entry !== undefined || (factors === undefined && slot?.kind !== 'index');

function readFactors({ readFactor }: Address, ids: readonly string[]): MaybePromise<Factors | undefined> {
  return then(all(ids.map(readFactor)), (values) =>
    values.includes(undefined) ? undefined : new Map(ids.map((id, index) => [id, values[index] as string])),
  );
}

function nextIndex(slot: Slot, ids: readonly string[], entry: Entry, isNew: boolean): VariantIndex {
  const now = Date.now();
  const old = slot?.kind === 'index' ? slot : undefined;
  // Each counting period starts a new list, so that a factor that no result uses any more drops out.
  const counting = old && now < old.countUntil ? old : undefined;
  return {
    kind: 'index',
    factors: [...new Set([...ids, ...(counting?.factors ?? [])])].sort(),
    added: (counting?.added ?? 0) + Number(isNew),
    countUntil: counting?.countUntil ?? Math.min(entry.keepUntil, now + LONGEST_COUNT),
    keepUntil: Math.max(entry.keepUntil, old?.keepUntil ?? 0),
  };
}
