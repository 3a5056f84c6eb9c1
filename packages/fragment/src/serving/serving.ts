import {
  attempt,
  basisOf,
  type Found,
  isPending,
  type Lease,
  type MaybePromise,
  type Scope,
  then,
  withinWindow,
} from '@x/cache-core/internal';
import { nameOf } from './call.js';
import type { Maker } from './maker.js';
import type { Order } from './order.js';
import { produce } from './production.js';
import { type Stored, textOf } from './stored.js';

type Lookup = Found<Stored>;

/** One fragment's way through the cache. Each step answers at once if the one before did. */
export class Serving {
  constructor(
    private readonly order: Order,
    private readonly maker: Maker,
    private readonly parent: Scope | undefined,
  ) {}

  text(): MaybePromise<string> {
    const { visit, policy } = this.order;
    visit.core.sampler.learn(policy.dependency.probes);
    return then(this.lookUp(), (found) => {
      if (found.state === 'fresh') return this.hit(found);
      if (withinWindow(found, policy, 'staleWhileRevalidate')) {
        this.refreshBehind(found);
        return this.hit(found);
      }
      return withinWindow(found, policy, 'staleIfError') ? this.missOrStale(found) : this.miss(found, false);
    });
  }

  private lookUp(): MaybePromise<Lookup> {
    return this.maker.batch.find(this.order.visit, this.order.address);
  }

  private hit(found: Lookup): string {
    const { visit, call } = this.order;
    const { core } = visit;
    const event = { level: 'fragment', key: call.id } as const;
    core.events.count('hit', found.state === 'stale' ? { ...event, stale: true } : event);
    if (this.parent?.caches) this.parent.absorb(basisOf(core, found), 'fragment');
    return textOf(found.entry?.meta as Stored, visit);
  }

  private miss(missed: Lookup, hasFallback: boolean): MaybePromise<string> {
    if (missed.state === 'failed') return this.render(missed, undefined, hasFallback);
    const { flights } = this.order.visit.core;
    // Without waiting first, so that a template renders all that is free before it waits for the rest.
    return then(this.maker.batch.briefly(flights.tryLead(missed.key, this.parent)), (lease) => {
      if (!lease) return this.waitForTurn(missed, hasFallback);
      return then(this.lookUp(), (found) => {
        if (found.state !== 'fresh') return this.render(found, lease, hasFallback);
        lease.end({ kind: 'stored' });
        return this.hit(found);
      });
    });
  }

  private async waitForTurn(missed: Lookup, hasFallback: boolean): Promise<string> {
    const { visit, policy } = this.order;
    let latest = missed;
    const turn = await visit.core.flights.enter({
      key: () => latest.key,
      tagKeys: visit.core.tagKeysOf(policy),
      scope: this.parent,
      lookAgain: () =>
        then(this.lookUp(), (found) => ((latest = found).state === 'fresh' ? found : undefined)),
    });
    if (turn.kind === 'hit') return this.hit(turn.hit);
    return this.render(latest, turn.kind === 'compute' ? turn.lease : undefined, hasFallback);
  }

  private render(found: Lookup, lease: Lease | undefined, hasFallback: boolean): MaybePromise<string> {
    const { order, parent } = this;
    order.visit.core.events.count('miss', { level: 'fragment', key: order.call.id });
    return produce({ order, parent, found, lease, hasFallback }, this.maker);
  }

  private missOrStale(stale: Lookup): MaybePromise<string> {
    const { visit, policy, call } = this.order;
    const { refresher } = visit.core;
    if (refresher.failedLately(stale.key)) return this.hit(stale);
    let rendering: MaybePromise<string> | undefined;
    const fallBack = (error: unknown): MaybePromise<string> =>
      // It may have been invalidated meanwhile.
      then(this.lookUp(), (found) => {
        if (!withinWindow(found, policy, 'staleIfError')) {
          if (rendering === undefined) throw error;
          return rendering;
        }
        if (!refresher.failedLately(stale.key)) refresher.noteFailure(stale.key, nameOf(call), error);
        return this.hit(found);
      });
    return attempt<MaybePromise<string>>(() => {
      rendering = this.miss(stale, true);
      return isPending(rendering) ? refresher.bounded(rendering) : rendering;
    }, fallBack) as MaybePromise<string>;
  }

  // In the request's scope, since the body uses what the request has read, and must rest on that.
  private refreshBehind(stale: Lookup): void {
    const { order, parent, maker } = this;
    const { core } = order.visit;
    let leased = (): void => undefined;
    const refreshing = core.refresher.start(stale.key, nameOf(order.call), async (lease) => {
      leased();
      const found = await (parent ? parent.run(() => this.lookUp()) : this.lookUp());
      if (found.state === 'fresh') return lease.end({ kind: 'stored' });
      const behind: Maker = { batch: maker.batch, saves: [], make: maker.make };
      await produce({ order, parent, found, lease, hasFallback: true }, behind);
      await Promise.all(behind.saves);
    });
    if (!refreshing) return;
    void maker.batch.briefly(Promise.race([refreshing, new Promise<void>((resolve) => (leased = resolve))]));
  }
}
