import {
  attempt,
  type Ending,
  type Found,
  guardScope,
  isRefusal,
  type Lease,
  type MaybePromise,
  OUTDATED,
  type Payload,
  readForKey,
  type Refusal,
  Scope,
  SUPERSEDED,
  then,
} from '@x/cache-core/internal';
import { nameOf } from './call.js';
import type { Maker } from './maker.js';
import type { Order } from './order.js';
import { payloadOf, type Stored } from './stored.js';

/** One miss that is to be rendered. */
export interface Production {
  readonly order: Order;
  readonly parent: Scope | undefined;
  readonly found: Found;
  readonly lease: Lease | undefined;
  readonly hasFallback: boolean;
}

const keysInTheMaking = new WeakMap<Scope, string>();

/** Whether `scope` is inside the rendering of that very fragment. */
export function isInside(scope: Scope | undefined, { address }: Order): boolean {
  for (; scope; scope = scope.parent) if (keysInTheMaking.get(scope) === address.key) return true;
  return false;
}

function guard(scope: Scope, { call, visit }: Order): void {
  const { options, keyText } = call;
  const { common, request } = visit;
  if (!(options.leakGuard ?? common.leakGuard ?? true)) return;
  guardScope(scope, {
    name: nameOf(call),
    variations: [options.variations, common.variations, keyText].filter((each) => typeof each === 'function'),
    values: typeof options.variations === 'function' ? undefined : options.variations,
    varyBySession: options.varyBySession || common.varyBySession,
  });
  if (keyText) readForKey(request, keyText, keyText);
}

function openScope(order: Order, parent: Scope | undefined): Scope {
  const { call, visit, policy, keys, address } = order;
  const { core, request, common } = visit;
  const inherit = call.options.inherit ?? common.inherit;
  const scope = new Scope({ kind: 'fragment', core, parent, request, inherit });
  keysInTheMaking.set(scope, address.key);
  scope.declare(policy);
  for (const { factors } of keys) for (const [id, value] of factors) scope.basis.addFactor(id, value);
  return scope;
}

function endingFor(refusal: Refusal | undefined): Ending {
  if (!refusal || refusal === SUPERSEDED) return { kind: 'stored' };
  return { kind: refusal === OUTDATED ? 'retry' : 'pass' };
}

async function save(
  { order, found, lease }: Production,
  scope: Scope,
  payload: Payload<Stored>,
): Promise<void> {
  const { core } = order.visit;
  const event = { level: 'fragment', key: order.call.id } as const;
  try {
    // Known already, so that others need not wait for it even for a moment.
    if (scope.basis.refusal) lease?.end(endingFor(scope.basis.refusal));
    const outcome = await core.variants.save(order.address, found, scope, order.policy, payload);
    lease?.end(endingFor(isRefusal(outcome) ? outcome : undefined));
    if (isRefusal(outcome)) core.events.skipped('refuse', { ...event, reason: outcome.reason });
    else core.events.count('set', event);
  } catch (error) {
    lease?.end({ kind: 'retry' });
    core.events.error(error);
  }
}

/** Renders a fragment in a scope of its own, and starts to store it. It ends the lease, whatever happens. */
export function produce(production: Production, maker: Maker): MaybePromise<string> {
  const { order, parent, lease, hasFallback } = production;
  const { visit, policy } = order;
  const scope = openScope(order, parent);
  const make = (): MaybePromise<string> => {
    guard(scope, order);
    lease?.begin(scope);
    return scope.run(() => maker.make(hasFallback));
  };
  const finish = (text: string): string => {
    const payload = payloadOf(text, visit, scope);
    if (visit.templateFiles) scope.basis.merge(visit.templateFiles);
    scope.close(policy);
    maker.saves.push(save(production, scope, payload));
    return text;
  };
  return attempt(
    () => then(then(maker.batch.briefly(scope.basis.sampled()), make), finish),
    (error) => {
      scope.close();
      // The failure may be this visitor's own, so those who waited try for themselves.
      lease?.end({ kind: 'retry' });
      throw error;
    },
  );
}
