import { outcomeOfFailure } from '../engine/failure.js';
import type { Lease } from '../engine/lease.js';
import type { LoadGuard } from '../engine/load-guard.js';
import { type Found, keepDeclarations } from '../engine/reader.js';
import { conclude } from '../engine/retrieve.js';
import { entryOf, STORE_FAILED, validateAndStamp } from '../engine/stamp.js';
import { SUPERSEDED, TOO_LARGE } from '../engine/writer.js';
import type { Key } from '../foundation/events.js';
import { attempt } from '../foundation/maybe.js';
import { randomId } from '../foundation/random-id.js';
import { isRefusal, type Refusal } from '../foundation/reasons.js';
import { entryIdOf } from '../invalidation/tag-versions.js';
import { refreshWatermarks } from '../invalidation/watermarks.js';
import { DependencySet, OUTDATED } from '../scope/dependency-set.js';
import type { Policy } from '../scope/policy.js';
import { Scope } from '../scope/scope.js';
import { ifStoreFails } from '../storage/guarded-store.js';
import type { Slot } from '../storage/record-store.js';
import { type Entry, type Payload, ttlUntil } from '../storage/records.js';
import { deletedMeanwhile } from './pending-writes.js';
import type { ValueRepository } from './repository.js';

/** One call of `getOrSet`. */
export interface LoadCall {
  /** The key for events and messages. */
  readonly key: Key;
  readonly entryKey: string;
  readonly policy: Policy;
  readonly loader: (signal: AbortSignal) => unknown;
}

/** A result that was not stored, in the form in which it is shared with waiting callers. */
export interface Unstored {
  readonly payload: Payload | undefined;
  readonly dependencies: DependencySet;
}

const FENCE_TTL = 60 * 60_000;
const UNDEFINED: Refusal = { reason: 'undefined' };
const UNSERIALISABLE: Refusal = { reason: 'unserialisable' };
const PER_REQUEST: Refusal = {
  reason: 'per-request',
  warning:
    'A value is not stored: its loader rendered a hole, or a fragment that varies by request. ' +
    'Cache that with fragment() instead',
};

/**
 * One run of a loader. It guarantees that a slow load never overwrites a `set`, or undoes a `delete`, that
 * happened while it ran, in any process.
 *
 * Before the loader starts, a *fence* (a placeholder record, or the stale entry) is put at the value's key.
 * The result is stored only by a compare-and-swap against that fence. A `set` replaces the fence and a
 * `delete` removes it, so the swap fails: the caller still gets the loaded value, but it is not stored.
 * Invalidated tags are caught separately, by `validateAndStamp`.
 */
export class Load {
  private fence: Slot;

  constructor(
    private readonly repository: ValueRepository,
    private readonly call: LoadCall,
    private readonly lease: Lease,
    private readonly parent: Scope | undefined,
  ) {}

  async run(found: Found, guard: LoadGuard): Promise<unknown> {
    const { engine, level } = this.repository;
    const { policy, loader } = this.call;
    let scope: Scope | undefined;
    try {
      // A load nested in the load of the same key computes only a part of the value, so it must not be
      // stored.
      const isNested = engine.singleFlight.encloses(this.call.entryKey, this.parent);
      await Promise.all([
        isNested || this.putFence(found),
        this.parent ? undefined : refreshWatermarks(engine.tagVersions),
      ]);
      scope = new Scope({ kind: level, cache: engine, parent: this.parent });
      scope.declare(policy);
      keepDeclarations(scope, found);
      if (scope.dependencies.samples.size > 0) await scope.dependencies.sampled();
      // Awaited in the scope, since a thenable such as a knex builder only then starts its work.
      const value = await guard.run(found, this.lease, scope, async () => await loader(guard.signal));
      scope.close(policy);
      return isNested ? value : await this.finish(value, scope, found);
    } catch (error) {
      scope?.close();
      this.lease.end(outcomeOfFailure(error, guard.signal, this.parent));
      this.removeFence();
      throw error;
    }
  }

  private async putFence(found: Found): Promise<void> {
    if (found.state === 'failed' || this.repository.engine.reach === 'none') return;
    const { records } = this.repository.engine;
    const { key, slot, entry = found.lacking } = found;
    // An entry that is still of use to other callers serves as the fence. So does the fence of an earlier load.
    const fence = { kind: 'fence' as const, id: randomId() };
    const record = entry ?? (slot?.kind === 'fence' ? slot : fence);
    const ttl = ttlUntil(Math.max(Date.now() + FENCE_TTL, entry?.keepUntil ?? 0));
    const place = async (): Promise<Slot> => {
      if (await records.swapOne({ key, expected: slot, record, ttl })) return record;
      const [now] = await records.readLatest([key]);
      // What was there may have just been deleted, and must not come back.
      if (now === undefined && (await records.swapOne({ key, expected: now, record: fence, ttl })))
        return fence;
      return now?.kind === 'fence' ? now : undefined;
    };
    this.fence = await place().catch(ifStoreFails(undefined));
  }

  private async finish(value: unknown, scope: Scope, found: Found): Promise<unknown> {
    const { engine, level, codec } = this.repository;
    const { key } = this.call;
    const payload = value === undefined ? undefined : this.repository.pack('cache.getOrSet()', key, value);
    if (value !== undefined && !payload) scope.dependencies.refuse(UNSERIALISABLE);
    if (scope.dependencies.factors.size > 0 || scope.dependencies.holes.size > 0)
      scope.dependencies.refuse(PER_REQUEST);
    const outcome = payload
      ? await this.store(payload, scope, found).catch(ifStoreFails(STORE_FAILED))
      : (scope.dependencies.refusal ?? UNDEFINED);

    if (isRefusal(outcome)) {
      if (outcome === TOO_LARGE) this.repository.warnTooLarge(key);

      this.noteOutcome(this.fence, outcome, scope.dependencies);
      const personal = scope.dependencies.refusal !== undefined && scope.dependencies.refusal !== OUTDATED;
      const result: Unstored = { payload, dependencies: scope.dependencies };
      conclude(
        engine.events,
        { level, key },
        this.lease,
        outcome,
        personal ? { kind: 'pass' } : { kind: 'unstored', result },
      );
      this.removeFence();
    } else {
      this.noteOutcome(outcome, undefined, scope.dependencies);
      conclude(engine.events, { level, key }, this.lease, undefined);
    }
    return payload ? codec.unpack(payload) : value;
  }

  private async store(payload: Payload, scope: Scope, found: Found): Promise<Entry | Refusal> {
    const { engine, level } = this.repository;
    const { entryKey, policy } = this.call;
    if (found.state === 'failed') return STORE_FAILED;
    // The fence covers only the load itself, and the loader may use data that its request read before.
    const beganEarlier = level === 'value' && this.parent && !scope.dependencies.refusal;
    const deleted = beganEarlier ? await deletedMeanwhile(engine, scope, entryKey) : 'no';
    if (deleted === 'yes') return OUTDATED;
    // A `delete` invalidates the key's readers' tag, so stamping with that tag settles what the history can't.
    if (deleted === 'unknown') scope.dependencies.addTag(engine, engine.keys.readersOf(entryKey));
    const stamped = await validateAndStamp(engine, scope.dependencies, scope, policy);
    if (isRefusal(stamped)) return stamped;
    if (!this.fence) return SUPERSEDED;
    const entry = entryOf(engine, stamped, payload);
    const outcome = await engine.writer.replace(entryKey, this.fence, entry);
    if (outcome === 'stored') return entry;
    return outcome === 'too-large' ? TOO_LARGE : SUPERSEDED;
  }

  /** Makes the enclosing computations depend on the key, as a hit would. */
  private noteOutcome(slot: Slot, refusal: Refusal | undefined, loaded: DependencySet): void {
    const { engine, level } = this.repository;
    if (level !== 'value') return;
    const { entryKey } = this.call;
    const dependencies = new DependencySet();
    dependencies.addRead(engine, entryKey, entryIdOf(slot));
    if (refusal === SUPERSEDED) dependencies.refuse(OUTDATED);
    if (refusal) loaded.merge(dependencies);
    else this.parent?.noteOwnWrite(engine, entryKey, entryIdOf(slot));
    this.parent?.absorb(dependencies, level);
  }

  /** After a lease has ended with nothing stored: takes the fence away, unless a newer load is using it. */
  private removeFence(): void {
    const { engine } = this.repository;
    if (this.fence?.kind !== 'fence' || !this.lease.wasLast) return;
    const swap = { key: this.call.entryKey, expected: this.fence, record: undefined };
    engine.inBackground(attempt(() => engine.records.swapOne(swap), ifStoreFails(false)));
  }
}
