import type { Lease } from '../engine/lease.js';
import { LoadGuard, type Loading } from '../engine/load-guard.js';
import { causeOfMiss } from '../engine/miss-cause.js';
import { type Found, withDeclarations, withinWindow } from '../engine/reader.js';
import { type Flight, type Retrieval, retrieve, reuseUnder } from '../engine/retrieve.js';
import { LIMITS } from '../foundation/limits.js';
import { isPending, type MaybePromise } from '../foundation/maybe.js';
import { tagKeysOf } from '../scope/policy.js';
import { currentScope, Scope } from '../scope/scope.js';
import { Load, type LoadCall, type Unstored } from './load.js';
import type { ValueLookup, ValueRepository } from './repository.js';

/** Serves a value from the cache, or loads it. A hit in memory returns synchronously. */
export function getOrSet(repository: ValueRepository, call: LoadCall): MaybePromise<unknown> {
  repository.engine.sampler.learn(call.policy.dependency.probes);
  return retrieve(repository.engine, new ValueRetrieval(repository, call, currentScope()));
}

/** The engine's steps, for a value or a query's result. */
class ValueRetrieval implements Retrieval<ValueLookup, unknown> {
  private counted = false;

  constructor(
    private readonly repository: ValueRepository,
    private readonly call: LoadCall,
    private readonly scope: Scope | undefined,
  ) {}

  lookUp(): MaybePromise<ValueLookup> {
    const { repository, call, scope } = this;
    const { keys } = repository.engine;
    const found = repository.lookOne(call.entryKey, scope);
    return isPending(found)
      ? found.then((known) => withDeclarations(keys, known, call.policy))
      : withDeclarations(keys, found, call.policy);
  }

  reuseOf(found: Found): ReturnType<typeof reuseUnder> {
    return reuseUnder(this.call.policy, found);
  }

  coversError(found: Found): boolean {
    return withinWindow(found, this.call.policy, 'staleIfError');
  }

  serve(found: ValueLookup): unknown {
    if (!this.counted) this.repository.countHit(this.call.key, found);
    this.counted = true;
    return this.repository.serve(found, this.scope);
  }

  refresh(): true {
    const { repository, call, scope } = this;
    // The loader may use data that its request read earlier, so invalidations count from the request's start.
    const origin = scope && new Scope({ kind: 'detached', parent: scope });
    void repository.engine.refresher.start(call.entryKey, this.describe(), async (lease, signal) => {
      const found = await repository.lookOne(call.entryKey, undefined);
      if (found.state === 'fresh') return lease.end({ kind: 'stored' });
      const guard = new LoadGuard(repository.engine, { ...this.loading(), caller: origin }, signal);
      await guard.call(found, () => new Load(repository, call, lease, origin).run(found, guard));
    });
    return true;
  }

  flightFor(): MaybePromise<Flight> {
    const { repository, call, scope } = this;
    const { keys } = repository.engine;
    if (scope && scope.depth >= LIMITS.nesting) {
      const problem = `Loading ${this.describe()} is nested deeper than the limit of ${LIMITS.nesting} levels`;
      return Promise.reject(new RangeError(problem));
    }
    return { scope, tagKeys: [keys.readersOf(call.entryKey), ...tagKeysOf(keys, call.policy)] };
  }

  compute(found: Found, lease: Lease, _hasFallback: boolean, guard: LoadGuard): Promise<unknown> {
    const { repository, call, scope } = this;
    return new Load(repository, call, lease, scope).run(found, guard);
  }

  share(result: unknown): unknown {
    const { payload, dependencies } = result as Unstored;
    this.scope?.absorb(dependencies, this.repository.level);
    return payload && this.repository.codec.unpack(payload);
  }

  loading(): Loading {
    const { repository, call, scope } = this;
    return { level: repository.level, policy: call.policy, caller: scope, describe: () => this.describe() };
  }

  private describe(): string {
    return this.repository.nameOf(this.call.key);
  }

  countMiss(found: Found): void {
    if (this.counted) return;
    this.counted = true;
    const { engine, level } = this.repository;
    engine.events.count('miss', { level, key: this.call.key, ...causeOfMiss(found) });
  }
}
