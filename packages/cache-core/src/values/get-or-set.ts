import { withinWindow } from '../entries/found.js';
import { LIMITS } from '../limits.js';
import { type MaybePromise, then } from '../maybe.js';
import { currentScope, Scope } from '../scope/scope.js';
import { Load, type Order, type Unstored } from './load.js';
import type { Lookup, Shelf } from './shelf.js';

/** Serves a value from the cache, or loads it. A hit in memory answers at once. */
export function getOrSet(shelf: Shelf, order: Order): MaybePromise<unknown> {
  const scope = currentScope();
  shelf.core.sampler.learn(order.policy.dependency.probes);
  return then(shelf.lookOne(order.entryKey, scope), (lookup) => {
    if (lookup.found.state === 'fresh') return shelf.serve(order.key, lookup, scope);
    if (withinWindow(lookup.found, order.policy, 'staleWhileRevalidate')) {
      refreshBehind(shelf, order, scope);
      return shelf.serve(order.key, lookup, scope);
    }
    if (withinWindow(lookup.found, order.policy, 'staleIfError'))
      return loadOrServeStale(shelf, order, lookup, scope);
    return load(shelf, order, lookup, scope);
  });
}

async function load(shelf: Shelf, order: Order, missed: Lookup, scope: Scope | undefined): Promise<unknown> {
  const { core, level } = shelf;
  const { key, entryKey, policy } = order;
  if (scope && scope.depth >= LIMITS.nesting) {
    throw new RangeError(
      `Loading ${shelf.nameOf(key)} is nested deeper than the limit of ${LIMITS.nesting} levels`,
    );
  }
  let lookup = missed;
  const turn = await core.flights.enter({
    key: () => entryKey,
    tagKeys: [core.keys.readersOf(entryKey), ...core.tagKeysOf(policy)],
    scope,
    storeFailed: missed.found.state === 'failed',
    lookAgain: () =>
      then(shelf.lookOne(entryKey, scope), (now) =>
        (lookup = now).found.state === 'fresh' ? now : undefined,
      ),
  });
  if (turn.kind === 'hit') return shelf.serve(key, turn.hit, scope);
  core.events.count('miss', { level, key });
  if (turn.kind === 'failed') throw turn.error;
  if (turn.kind === 'compute')
    return new Load(shelf, order, turn.lease, scope).run(lookup.found, core.closing);
  const { payload, basis } = turn.result as Unstored;
  scope?.absorb(basis, level);
  return payload && shelf.codec.unpack(payload);
}

async function loadOrServeStale(
  shelf: Shelf,
  order: Order,
  stale: Lookup,
  scope: Scope | undefined,
): Promise<unknown> {
  const { refresher } = shelf.core;
  const { key, entryKey, policy } = order;
  if (refresher.failedLately(entryKey)) return shelf.serve(key, stale, scope);
  const loading = load(shelf, order, stale, scope);
  try {
    return await refresher.bounded(loading);
  } catch (error) {
    // It may have been invalidated while the loader ran.
    const lookup = await shelf.lookOne(entryKey, scope);
    if (!withinWindow(lookup.found, policy, 'staleIfError')) return loading;
    if (!refresher.failedLately(entryKey)) refresher.noteFailure(entryKey, shelf.nameOf(key), error);
    return shelf.serve(key, lookup, scope);
  }
}

function refreshBehind(shelf: Shelf, order: Order, scope: Scope | undefined): void {
  // The loader may hold data that its request read earlier, so the refresh counts from then too.
  const origin = scope && new Scope({ kind: 'detached', parent: scope });
  void shelf.core.refresher.start(order.entryKey, shelf.nameOf(order.key), async (lease, signal) => {
    const { found } = await shelf.lookOne(order.entryKey, undefined);
    if (found.state === 'fresh') lease.end({ kind: 'stored' });
    else await new Load(shelf, order, lease, origin).run(found, signal);
  });
}
