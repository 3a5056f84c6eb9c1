import type { Core } from '../core.js';
import { ifStoreFails } from '../link/guarded-store.js';
import { attempt, isPending, type MaybePromise, then } from '../maybe.js';
import { tick } from '../process-wide.js';
import type { Scope } from '../scope/scope.js';
import { FleetLock } from './fleet-lock.js';
import { type Ending, Lease } from './lease.js';
import { RecentKeys } from './recent-keys.js';

/** A caller that has missed. */
export interface Miss<Hit> {
  /** The entry's key. It is read again after each `lookAgain`, which may have learnt of variants. */
  readonly key: () => string;
  /** The tag keys that the result is known to rest on. */
  readonly tagKeys: readonly string[];
  /** The scope that the caller is in. */
  readonly scope: Scope | undefined;
  /** Answers a hit, if there is one now. */
  readonly lookAgain: () => MaybePromise<Hit | undefined>;
  /** Set when the lookup failed, so that the store is not asked for a lock as well. */
  readonly storeFailed?: boolean;
}

export type Turn<Hit> =
  | { readonly kind: 'hit'; readonly hit: Hit }
  /** Compute: call `lease.begin` before, and `lease.end` after, whatever happens. */
  | { readonly kind: 'compute'; readonly lease: Lease }
  | Extract<Ending, { kind: 'unstored' | 'failed' }>;

const PASS_FOR = 2000;
const MOST_WAITS = 3;
const MOST_FLEET_WAITS = 2;

function leasesAround(scope: Scope | undefined): Lease[] {
  if (!scope) return [];
  return scope.lease ? [scope.lease, ...leasesAround(scope.parent)] : leasesAround(scope.parent);
}

/**
 * Lets concurrent misses of one key compute once. A waiter is not handed the leader's stored result:
 * it looks the key up again, so it gets only what is valid, and meant for it, by then.
 */
export class Flights {
  private readonly leases = new Map<string, Lease>();
  private readonly passing = new RecentKeys(PASS_FOR);

  constructor(private readonly core: Core) {}

  /** Waits, for a bounded time, until there is a hit or it is the caller's turn to compute. */
  enter<Hit>(miss: Miss<Hit>): MaybePromise<Turn<Hit>> {
    const key = this.keyFor(miss.key(), miss.scope);
    const isFree = key !== undefined && !this.leases.has(key) && !this.passing.has(key);
    return isFree ? this.lead(key, miss) : this.queueUp(miss);
  }

  private async queueUp<Hit>(miss: Miss<Hit>): Promise<Turn<Hit>> {
    const askedAt = tick();
    const since = miss.scope?.since ?? askedAt;
    const { lastAt } = this.core.ledger.history;
    const around = leasesAround(miss.scope);
    // Whether a result that could not be checked is as new as one that the caller made itself.
    const wouldDo = ({ openedAt, begunAt, scope }: Lease): boolean =>
      askedAt < begunAt && lastAt < openedAt && since <= (scope?.since ?? 0);
    for (let waits = 0; ;) {
      const key = this.keyFor(miss.key(), miss.scope);
      if (key === undefined || this.passing.has(key)) return this.alone(key);
      const lease = this.leases.get(key);
      if (!lease || lease.isOverdue) return this.lead(key, miss);
      if (waits === MOST_WAITS || lease.leadsTo(around)) return this.alone(key);

      const check = this.isOutdated(lease, miss);
      const outdated = isPending(check) ? await check : check;
      if (this.leases.get(key) === lease) {
        if (outdated) return this.lead(key, miss);
        if (lease.leadsTo(around)) return this.alone(key);
        const [ending, ended] = await this.waitFor(lease, around, since);
        if (ending.kind === 'failed') return ending;
        if (ending.kind === 'pass') return this.alone(key);
        if (ending.kind === 'unstored' && wouldDo(ended)) return ending;
      }
      waits++;
      const hit = miss.storeFailed ? undefined : await miss.lookAgain();
      if (hit !== undefined) return { kind: 'hit', hit };
    }
  }

  /**
   * A lease if nobody in the fleet is computing the key, without waiting for anyone. Another may have
   * just finished, so look again before computing. `timeout` is how long it keeps others from leading.
   */
  tryLead(
    entryKey: string,
    scope: Scope | undefined,
    timeout = this.core.lockTimeout,
  ): MaybePromise<Lease | undefined> {
    const key = this.keyFor(entryKey, scope);
    if (key === undefined) return this.alone(key).lease;
    if (this.leases.get(key)?.isOverdue === false) return undefined;
    const lock = this.core.reach === 'shared' ? new FleetLock(this.core, key, timeout) : undefined;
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
    return lease !== undefined && leasesAround(scope).includes(lease);
  }

  /** Nothing is shared where nothing is stored, and only within a request where it lasts no longer. */
  private keyFor(key: string, scope: Scope | undefined): string | undefined {
    if (this.core.reach === 'request') return scope?.request && `${key} ${scope.since}`;
    return this.core.reach === 'none' ? undefined : key;
  }

  /** A turn for which nobody waits. */
  alone(key?: string): { kind: 'compute'; lease: Lease } {
    const lease = new Lease(Infinity, new Set(), (_, ending) => {
      if (key === undefined) return true;
      if (ending.kind === 'stored') this.passing.delete(key);
      if (ending.kind === 'pass' && this.passing.has(key)) this.passing.add(key);
      return !this.leases.has(key);
    });
    return { kind: 'compute', lease };
  }

  private open(key: string, lock: FleetLock | undefined): Lease {
    const displaced = this.leases.get(key);
    displaced?.stopClock();
    const lease = new Lease(this.core.lockTimeout, displaced?.waiters ?? new Set(), (ended, ending) => {
      lock?.release(ending.kind === 'pass' ? PASS_FOR : undefined);
      if (this.leases.get(key) !== ended) return false;
      if (ending.kind === 'pass') this.passing.add(key);
      return this.leases.delete(key);
    });
    this.leases.set(key, lease);
    return lease;
  }

  private lead<Hit>(key: string, miss: Miss<Hit>): MaybePromise<Turn<Hit>> {
    if (this.core.reach === 'shared' && !miss.storeFailed) return this.leadFleet(key, miss);
    const lease = this.open(key, undefined);
    const giveUp = (error: unknown): never => {
      lease.end({ kind: 'retry' });
      throw error;
    };
    // Whoever led before may have finished between our lookup and now.
    return then(miss.storeFailed ? undefined : attempt(miss.lookAgain, giveUp), (hit): Turn<Hit> => {
      if (hit !== undefined) {
        lease.end({ kind: 'stored' });
        return { kind: 'hit', hit };
      }
      lease.startClock();
      return { kind: 'compute', lease };
    });
  }

  private async leadFleet<Hit>(key: string, miss: Miss<Hit>): Promise<Turn<Hit>> {
    const lock = new FleetLock(this.core, key, this.core.lockTimeout);
    const lease = this.open(key, lock);
    try {
      for (let waits = 1; ; waits++) {
        const outcome = await lock.takeOrWait(this.feared(miss)).catch(ifStoreFails('failed' as const));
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
        if (miss.key() !== key) {
          lease.end({ kind: 'retry' });
          return await this.enter(miss);
        }
        if (waits === MOST_FLEET_WAITS) break;
      }
    } catch (error) {
      lease.end({ kind: 'retry' });
      throw error;
    }
    lease.startClock();
    return { kind: 'compute', lease };
  }

  private async waitFor(lease: Lease, around: readonly Lease[], since: number): Promise<[Ending, Lease]> {
    for (const own of around) own.waitsFor.set(lease, (own.waitsFor.get(lease) ?? 0) + 1);
    const outcome = await lease.wait(since);
    for (const own of around) {
      const left = (own.waitsFor.get(lease) ?? 1) - 1;
      if (left > 0) own.waitsFor.set(lease, left);
      else own.waitsFor.delete(lease);
    }
    return outcome;
  }

  private feared(miss: Miss<unknown>): string[] {
    return [this.core.keys.root, ...miss.tagKeys];
  }

  /** Whether waiting is known to be in vain. If it is but that isn't known, the next lookup misses. */
  private isOutdated({ scope, openedAt, begunAt }: Lease, miss: Miss<unknown>): MaybePromise<boolean> {
    const { ledger } = this.core;
    const tagKeys = [...this.feared(miss), ...(scope?.basis.claims.get(this.core)?.tags.keys() ?? [])];
    if (ledger.history.touched(openedAt, tagKeys) === 'yes') return true;
    if (!scope || !ledger.counter || miss.storeFailed) return false;
    return ledger.knownInvalidated({ since: begunAt }, tagKeys).catch(ifStoreFails(false));
  }
}
