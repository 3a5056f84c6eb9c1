import { attempt, isPending, type MaybePromise, then } from '../foundation/maybe.js';
import { tick } from '../foundation/process-wide.js';
import { RecentKeys } from '../foundation/recent-keys.js';
import type { Scope } from '../scope/scope.js';
import type { TrackedCache } from '../scope/tracked-cache.js';
import { ifStoreFails } from '../storage/guarded-store.js';
import { DistributedLock } from './distributed-lock.js';
import type { Background } from './engine.js';
import { Lease, type LeaseOutcome } from './lease.js';

/** A caller that has missed. */
export interface Miss<Hit> {
  /** The entry's key. It is read again after each `lookAgain`, which may have learnt of variants. */
  readonly key: () => string;
  /** The tag keys that the result is known to depend on. */
  readonly tagKeys: readonly string[];
  /** The scope that the caller is in. */
  readonly scope: Scope | undefined;
  /** Returns a hit, if there is one now. */
  readonly lookAgain: () => MaybePromise<Hit | undefined>;
  /** Set when the lookup failed, so that the store is not asked for a lock as well. */
  readonly storeFailed?: boolean;
  /** A lease from `tryLead`, if the caller has one already. */
  readonly lease?: Lease | undefined;
  /** Whether nobody wants the answer any more, as when a request's client has disconnected. */
  readonly hasLeft?: (() => boolean) | undefined;
  /** The caller's `hardTimeout`. */
  readonly timeout?: number | undefined;
}

/** How a miss proceeds: with a hit after all, by computing, or with the leader's outcome. */
export type WaitResult<Hit> =
  | { readonly kind: 'hit'; readonly hit: Hit }
  /** Compute: call `lease.begin` before, and `lease.end` after, whatever happens. */
  | { readonly kind: 'compute'; readonly lease: Lease }
  /** The caller left while it waited, and there is nothing more to wait for. */
  | { readonly kind: 'left' }
  | SharedOutcome;

/** An outcome that the leader hands to those who waited. */
export type SharedOutcome = Extract<LeaseOutcome, { kind: 'unstored' | 'failed' }>;

/** Hit-for-pass: how long nobody waits for a key after a result that could not be shared. */
const PASS_FOR = 2000;
const MOST_WAITS = 3;
const MOST_LOCK_WAITS = 2;
const LEFT = { kind: 'left' } as const;

function enclosingLeases(scope: Scope | undefined): Lease[] {
  if (!scope) return [];
  return scope.lease
    ? [scope.lease as Lease, ...enclosingLeases(scope.parent)]
    : enclosingLeases(scope.parent);
}

function sharesFailure(
  { timeout = Infinity }: Miss<unknown>,
  failure: Extract<LeaseOutcome, { kind: 'failed' }>,
  waits: number,
): boolean {
  return timeout <= (failure.timeout ?? Infinity) && !(failure.worthOneRetry && waits === 0);
}

/**
 * Request coalescing: concurrent misses of one key normally compute once, and every wait is bounded.
 *
 * The first miss takes the key's `Lease` and is the *leader*; the others in this process wait on that
 * lease. On a shared store the leader also takes a `DistributedLock`, so only one caller in each process
 * polls the store. When the lease ends, a waiter is not handed the stored result: it looks the key up
 * again, so it gets only an entry that is still valid, and of its own variant. Only a level that asks for
 * it shares the leader's error or unstored result (see `LeaseOutcome`).
 *
 * A waiter takes over the lease if the leader exceeds `lockTimeout`, or if a tag that the leader depends on
 * is invalidated. It computes on its own if waiting would deadlock, if it has already waited `MOST_WAITS`
 * times, or if the key's last result could not be shared (hit-for-pass).
 *
 * A waiter that has left never takes over. It still waits for the outcome, because a call whose result can't
 * be shared may be wanted for its side effects, and then goes ahead as it would without the cache.
 */
export class SingleFlight {
  private readonly leases = new Map<string, Lease>();
  private readonly hitForPass = new RecentKeys(PASS_FOR);

  constructor(private readonly cache: TrackedCache & Background) {}

  /**
   * Waits, for a bounded time, until there is a hit, an outcome to share, or a lease for the caller to
   * compute under.
   */
  enter<Hit>(miss: Miss<Hit>): MaybePromise<WaitResult<Hit>> {
    if (miss.lease) return this.confirmMiss(miss.lease, miss);
    const key = this.keyFor(miss.key(), miss.scope);
    const isFree = key !== undefined && !this.leases.has(key) && !this.hitForPass.has(key);
    return isFree ? this.lead(key, miss) : this.waitForLeader(miss);
  }

  private async waitForLeader<Hit>(miss: Miss<Hit>): Promise<WaitResult<Hit>> {
    const askedAt = tick();
    const since = miss.scope?.since ?? askedAt;
    const { lastAt } = this.cache.tagVersions.history;
    const enclosing = enclosingLeases(miss.scope);
    // The leader's unstored result can't be validated. Share it only if it is at least as new as one that
    // this caller would have computed itself.
    const isRecentEnough = ({ openedAt, begunAt, scope }: Lease): boolean =>
      askedAt < begunAt && lastAt < openedAt && since <= (scope?.since ?? 0);
    const patientUntil = Date.now() + MOST_WAITS * this.cache.lockTimeout;
    for (let waits = 0; ;) {
      const key = this.keyFor(miss.key(), miss.scope);
      if (key === undefined || this.hitForPass.has(key)) return this.alone(key);
      const lease = this.leases.get(key);
      const hasLeft = miss.hasLeft?.() ?? false;
      if (hasLeft && (!lease || lease.isOverdue || waits === MOST_WAITS)) return LEFT;
      if (!lease || lease.isOverdue || (lease.isAbandoned && !hasLeft)) return this.lead(key, miss);
      if (waits === MOST_WAITS || lease.dependsOnAny(enclosing)) return this.alone(key);

      const check = !hasLeft && this.isOutdated(lease, miss);
      const outdated = isPending(check) ? await check : check;
      if (this.leases.get(key) === lease) {
        if (outdated) return this.lead(key, miss);
        if (lease.dependsOnAny(enclosing)) return this.alone(key);
        const [outcome, ended] = await this.waitFor(lease, enclosing, since);
        if (outcome.kind === 'failed' && sharesFailure(miss, outcome, waits)) return outcome;
        if (outcome.kind === 'pass') return this.alone(key);
        if (outcome.kind === 'unstored' && isRecentEnough(ended)) return outcome;
        // Otherwise a few impatient leaders would use up everyone's waits, and all would compute at once.
        if (outcome.kind === 'abandoned' && Date.now() < patientUntil) waits--;
      }
      waits++;
      const hit = miss.storeFailed ? undefined : await miss.lookAgain();
      if (hit !== undefined) return { kind: 'hit', hit };
    }
  }

  /**
   * Returns a lease if no process is computing the key, without waiting for anyone. Another may have just
   * finished, so look again before computing. `timeout` is how long the distributed lock lasts.
   */
  tryLead(
    entryKey: string,
    scope: Scope | undefined,
    timeout = this.cache.lockTimeout,
  ): MaybePromise<Lease | undefined> {
    const key = this.keyFor(entryKey, scope);
    if (key === undefined) return this.alone(key).lease;
    if (this.leases.get(key)?.isOverdue === false) return undefined;
    const lock = this.cache.reach === 'shared' ? new DistributedLock(this.cache, key, timeout) : undefined;
    const lease = this.open(key, lock);
    return then(lock?.takeIfFree().catch(ifStoreFails(false)) ?? true, (taken) => {
      if (taken) lease.startClock();
      else lease.end({ kind: 'retry' });
      return taken ? lease : undefined;
    });
  }

  /** Whether `scope` is inside the computation of that very key. */
  encloses(entryKey: string, scope: Scope | undefined): boolean {
    const lease = this.leases.get(this.keyFor(entryKey, scope) ?? '');
    return lease !== undefined && enclosingLeases(scope).includes(lease);
  }

  /** The key to coalesce on: none if the store keeps nothing, and one for each request on a request store. */
  private keyFor(key: string, scope: Scope | undefined): string | undefined {
    if (this.cache.reach === 'request') return scope?.request && `${key} ${scope.since}`;
    return this.cache.reach === 'none' ? undefined : key;
  }

  /** A lease that nobody waits on, for a caller that computes on its own. */
  alone(key?: string): { kind: 'compute'; lease: Lease } {
    const lease = new Lease(Infinity, new Set(), (_, outcome) => {
      if (key === undefined) return true;
      if (outcome.kind === 'stored') this.hitForPass.delete(key);
      if (outcome.kind === 'pass' && this.hitForPass.has(key)) this.hitForPass.add(key);
      return !this.leases.has(key);
    });
    return { kind: 'compute', lease };
  }

  private open(key: string, lock: DistributedLock | undefined): Lease {
    const displaced = this.leases.get(key);
    displaced?.stopClock();
    const release = (ended: Lease, outcome: LeaseOutcome): boolean => {
      lock?.release(outcome.kind === 'pass' ? PASS_FOR : undefined);
      if (this.leases.get(key) !== ended) return false;
      if (outcome.kind === 'pass') this.hitForPass.add(key);
      return this.leases.delete(key);
    };
    const waiters = displaced?.waiters ?? new Set();
    const lease = new Lease(this.cache.lockTimeout, waiters, release, () => lock?.release());
    if (displaced?.isAbandoned) lease.predecessor = displaced;
    this.leases.set(key, lease);
    return lease;
  }

  private lead<Hit>(key: string, miss: Miss<Hit>): MaybePromise<WaitResult<Hit>> {
    if (this.cache.reach === 'shared' && !miss.storeFailed) return this.leadWithLock(key, miss);
    return this.confirmMiss(this.open(key, undefined), miss);
  }

  /**
   * Looks the key up once more: the previous leader may have finished between the caller's lookup and its
   * lease.
   */
  private confirmMiss<Hit>(lease: Lease, miss: Miss<Hit>): MaybePromise<WaitResult<Hit>> {
    const giveUp = (error: unknown): never => {
      lease.end({ kind: 'retry' });
      throw error;
    };

    return then(miss.storeFailed ? undefined : attempt(miss.lookAgain, giveUp), (hit): WaitResult<Hit> => {
      if (hit !== undefined) {
        lease.end({ kind: 'stored' });
        return { kind: 'hit', hit };
      }
      lease.startClock();
      return { kind: 'compute', lease };
    });
  }

  private async leadWithLock<Hit>(key: string, miss: Miss<Hit>): Promise<WaitResult<Hit>> {
    const lock = new DistributedLock(this.cache, key, this.cache.lockTimeout);
    const lease = this.open(key, lock);
    try {
      for (let waits = 1; ; waits++) {
        const outcome = await lock.takeOrWait(this.watchedTags(miss)).catch(ifStoreFails('failed' as const));
        if (outcome === 'failed') break;
        const hit = await miss.lookAgain();
        if (hit !== undefined) {
          lease.end({ kind: 'stored' });
          return { kind: 'hit', hit };
        }
        if (outcome === 'pass') {
          lease.end({ kind: 'pass' });
          return this.alone(key);
        }
        if (outcome !== 'released') break;
        if (miss.hasLeft?.()) {
          lease.end({ kind: 'abandoned' });
          return LEFT;
        }
        if (miss.key() !== key) {
          lease.end({ kind: 'retry' });
          return await this.enter(miss);
        }
        if (waits === MOST_LOCK_WAITS) break;
      }
    } catch (error) {
      lease.end({ kind: 'retry' });
      throw error;
    }
    lease.startClock();
    return { kind: 'compute', lease };
  }

  /**
   * Waits on `lease`, and meanwhile notes that wait on the caller's enclosing leases, for deadlock
   * detection.
   */
  private async waitFor(
    lease: Lease,
    enclosing: readonly Lease[],
    since: number,
  ): Promise<[LeaseOutcome, Lease]> {
    for (const own of enclosing) own.waitsFor.set(lease, (own.waitsFor.get(lease) ?? 0) + 1);
    const outcome = await lease.wait(since);
    for (const own of enclosing) {
      const left = (own.waitsFor.get(lease) ?? 1) - 1;
      if (left > 0) own.waitsFor.set(lease, left);
      else own.waitsFor.delete(lease);
    }
    return outcome;
  }

  private watchedTags(miss: Miss<unknown>): string[] {
    return [this.cache.keys.root, ...miss.tagKeys];
  }

  /**
   * Whether the leader's result is already known to be invalidated. If that goes unnoticed, the next lookup
   * misses.
   */
  private isOutdated({ scope, openedAt, begunAt }: Lease, miss: Miss<unknown>): MaybePromise<boolean> {
    const { tagVersions } = this.cache;
    const used = scope?.dependencies.byCache.get(this.cache);
    const tagKeys = [
      ...this.watchedTags(miss),
      ...(used?.tags.keys() ?? []),
      ...Array.from(used?.rows ?? [], ([key]) => key),
    ];
    if (tagVersions.history.touched(openedAt, tagKeys) === 'yes') return true;
    if (!scope || !tagVersions.counter || miss.storeFailed) return false;
    return tagVersions
      .touched({ since: begunAt }, tagKeys)
      .then((touched) => touched === 'yes', ifStoreFails(false));
  }
}
