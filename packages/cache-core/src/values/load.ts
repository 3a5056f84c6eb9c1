import type { Found } from '../entries/found.js';
import { entryOf, isRefusal, seal, STORE_FAILED } from '../entries/seal.js';
import { SUPERSEDED, TOO_LARGE } from '../entries/writer.js';
import type { Ending, Lease } from '../flights/lease.js';
import { entryIdOf } from '../invalidation/ledger.js';
import { refreshMarks } from '../invalidation/marks.js';
import type { Key } from '../keys/keyspace.js';
import { ifStoreFails } from '../link/guarded-store.js';
import type { Slot } from '../link/link.js';
import { attempt } from '../maybe.js';
import type { Policy } from '../options/policy.js';
import { randomId } from '../random-id.js';
import { type Entry, type Payload, ttlUntil } from '../records/records.js';
import { Basis, OUTDATED, type Refusal } from '../scope/basis.js';
import { Scope } from '../scope/scope.js';
import { packNamed } from './codec.js';
import { deletedMeanwhile } from './own-deletes.js';
import type { Shelf } from './shelf.js';

/** One call of `getOrSet`. */
export interface Order {
  /** The key for events and messages. */
  readonly key: Key;
  readonly entryKey: string;
  readonly policy: Policy;
  readonly loader: (signal: AbortSignal) => unknown;
}

/** A result that was not stored, as those who waited for it get it. */
export interface Unstored {
  readonly payload: Payload | undefined;
  readonly basis: Basis;
}

const FENCE_TTL = 60 * 60_000;
const UNDEFINED: Refusal = { reason: 'undefined' };
const UNSERIALISABLE: Refusal = { reason: 'unserialisable' };
const FOR_ONE_VISITOR: Refusal = {
  reason: 'per-request',
  warning:
    'A value is not stored: its loader rendered a hole, or a fragment that varies by request. ' +
    'Cache that with fragment() instead',
};

/**
 * One run of a loader. It first puts a fence where the value will go, and at the end swaps the fence
 * for the value. A `set` or `delete` in between has removed the fence, and so wins.
 */
export class Load {
  private fence: Slot;

  constructor(
    private readonly shelf: Shelf,
    private readonly order: Order,
    private readonly lease: Lease,
    private readonly parent: Scope | undefined,
  ) {}

  async run(found: Found, signal: AbortSignal): Promise<unknown> {
    const { core, level } = this.shelf;
    const { policy, loader } = this.order;
    let scope: Scope | undefined;
    try {
      // A loader that asks for its own key gets a part of its result, which is not the key's value.
      const isPart = core.flights.encloses(this.order.entryKey, this.parent);
      await Promise.all([isPart || this.putFence(found), this.parent ? undefined : refreshMarks(core)]);
      scope = new Scope({ kind: level, core, parent: this.parent });
      scope.declare(policy);
      if (scope.basis.samples.size > 0) await scope.basis.sampled();
      this.lease.begin(scope);
      // Awaited in the scope, since a thenable such as a knex builder only then starts its work.
      const value = await scope.run(async () => await loader(signal));
      scope.close(policy);
      return isPart ? value : await this.finish(value, scope, found);
    } catch (error) {
      scope?.close();
      this.end({ kind: 'failed', error });
      throw error;
    }
  }

  private async putFence(found: Found): Promise<void> {
    if (found.state === 'failed' || this.shelf.core.reach === 'none') return;
    const { link } = this.shelf.core;
    const { key, slot, entry } = found;
    // A stale entry is still of use, and serves as the fence. So does the fence of an earlier load.
    const record = entry ?? (slot?.kind === 'fence' ? slot : { kind: 'fence' as const, id: randomId() });
    const ttl = ttlUntil(Math.max(Date.now() + FENCE_TTL, entry?.keepUntil ?? 0));
    const place = async (): Promise<Slot> => {
      if (await link.swapOne({ key, expected: slot, record, ttl })) return record;
      const [now] = await link.readLatest([key]);
      if (now === undefined && (await link.swapOne({ key, expected: now, record, ttl }))) return record;
      return now?.kind === 'fence' ? now : undefined;
    };
    this.fence = await place().catch(ifStoreFails(undefined));
  }

  private async finish(value: unknown, scope: Scope, found: Found): Promise<unknown> {
    const { core, level, codec } = this.shelf;
    const { key } = this.order;
    const payload = value === undefined ? undefined : this.pack(value, scope.basis);
    if (scope.basis.factors.size > 0 || scope.basis.holes.size > 0) scope.basis.refuse(FOR_ONE_VISITOR);
    const outcome = payload
      ? await this.store(payload, scope, found).catch(ifStoreFails(STORE_FAILED))
      : (scope.basis.refusal ?? UNDEFINED);

    if (isRefusal(outcome)) {
      if (outcome === TOO_LARGE) this.shelf.warnTooLarge(key);
      core.events.skipped('refuse', { level, key, reason: outcome.reason });
      this.noteOutcome(this.fence, outcome, scope.basis);
      const personal = scope.basis.refusal !== undefined && scope.basis.refusal !== OUTDATED;
      const result: Unstored = { payload, basis: scope.basis };
      this.end(personal ? { kind: 'pass' } : { kind: 'unstored', result });
    } else {
      core.events.count('set', { level, key });
      this.noteOutcome(outcome, undefined, scope.basis);
      this.lease.end({ kind: 'stored' });
    }
    return payload ? codec.unpack(payload) : value;
  }

  private pack(value: unknown, basis: Basis): Payload | undefined {
    const { core, level, codec } = this.shelf;
    try {
      return packNamed(codec, value, () => `cache.getOrSet(): ${this.shelf.nameOf(this.order.key)}`);
    } catch (error) {
      // A query must work as it would without the cache.
      if (level === 'value') throw error;
      const cause = (error as Error).cause as Error;
      core.events.warn(
        UNSERIALISABLE.reason,
        `Not stored: ${this.shelf.nameOf(this.order.key)}: ${cause.message}`,
      );
      basis.refuse(UNSERIALISABLE);
      return undefined;
    }
  }

  private async store(payload: Payload, scope: Scope, found: Found): Promise<Entry | Refusal> {
    const { core, level } = this.shelf;
    const { entryKey, policy } = this.order;
    if (found.state === 'failed') return STORE_FAILED;
    const sealed = await seal(core, scope.basis, scope, policy);
    if (isRefusal(sealed)) return sealed;
    if (!this.fence) return SUPERSEDED;
    // The fence covers only the load itself, and the loader may use data that its request read before.
    if (level === 'value' && this.parent && (await deletedMeanwhile(core, scope, entryKey))) return OUTDATED;
    const entry = entryOf(core, sealed, payload);
    const outcome = await core.writer.replace(entryKey, this.fence, entry);
    if (outcome === 'stored') return entry;
    return outcome === 'too-large' ? TOO_LARGE : SUPERSEDED;
  }

  /** Makes the enclosing computations rest on the key, as a hit would. */
  private noteOutcome(slot: Slot, refusal: Refusal | undefined, loaded: Basis): void {
    const { core, level } = this.shelf;
    if (level !== 'value') return;
    const { entryKey } = this.order;
    const basis = new Basis();
    basis.addRead(core, entryKey, entryIdOf(slot));
    if (refusal === SUPERSEDED) basis.refuse(OUTDATED);
    if (refusal) loaded.merge(basis);
    else this.parent?.noteOwnWrite(core, entryKey, entryIdOf(slot));
    this.parent?.absorb(basis, level);
  }

  /** Ends the lease with nothing stored, and takes the fence away unless a newer load is using it. */
  private end(ending: Ending): void {
    const { core } = this.shelf;
    this.lease.end(ending);
    if (this.fence?.kind !== 'fence' || !this.lease.wasLast) return;
    const swap = { key: this.order.entryKey, expected: this.fence, record: undefined };
    core.inBackground(attempt(() => core.link.swapOne(swap), ifStoreFails(false)));
  }
}
