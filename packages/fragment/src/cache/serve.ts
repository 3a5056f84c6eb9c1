import {
  causeOfMiss,
  currentScope,
  dependenciesOf,
  type Flight,
  type Found,
  type Lease,
  LIMITS,
  LoadGuard,
  type Loading,
  type MaybePromise,
  type Reason,
  type Retrieval,
  retrieve,
  reuseUnder,
  type Scope,
  tagKeysOf,
  then,
  withDeclarations,
  withinWindow,
} from '@x/cache-core/internal';
import { passInputsOutward } from '@x/cache-core/internal/web';
import { Batch } from './batch.js';
import { type Call, nameOf } from './call.js';
import type { FragmentContext } from './context.js';
import { passKeysOutward, passPolicyOutward } from './enclosing.js';
import { isInside, renderAndStore, type Renderer, type StoredFragment, textOf } from './render.js';
import { type Bypass, resolveCall, type ResolvedCall } from './resolve.js';
import { isCurrent, noteUsed } from './template-texts.js';

const batches = new WeakMap<FragmentContext, Batch>();

/** Serves a call that a handler awaits. The calls that one request makes at once share their lookups. */
export async function serveAwaited(
  call: Call,
  context: FragmentContext,
  renderBody: () => MaybePromise<string>,
): Promise<string> {
  let batch = batches.get(context);
  if (!batch) batches.set(context, (batch = new Batch()));
  const renderer: Renderer = { batch, saves: [], renderBody };
  const parent = currentScope();
  const text = await then(resolveCall(call, context), (resolved) =>
    serve(checkNesting(resolved, parent), renderer, parent),
  );
  if (renderer.saves.length > 0) await Promise.all(renderer.saves);
  return text;
}

/** A fragment's text, from the cache or from `renderer`. `parent` is the scope that the caller is in. */
export function serve(
  resolved: ResolvedCall | Bypass,
  renderer: Renderer,
  parent: Scope | undefined,
): MaybePromise<string> {
  if (!resolved.address) {
    noteBypass(resolved, parent);
    return then(parent?.caches ? parent.dependencies.sampled() : undefined, () => renderer.renderBody(false));
  }
  if (parent?.caches) passKeysOutward(resolved, parent);
  const { core } = resolved.context;
  core.sampler.learn(resolved.policy.dependency.probes);
  return retrieve(core, new FragmentRetrieval(resolved, renderer, parent));
}

/** Bypasses the cache for a fragment that is nested too deeply, or inside a fragment with the same key. */
export function checkNesting(
  resolved: ResolvedCall | Bypass,
  parent: Scope | undefined,
): ResolvedCall | Bypass {
  if (!resolved.address || !parent) return resolved;
  if (parent.depth >= LIMITS.nesting)
    return bypassWithWarning(
      resolved,
      'too-deep',
      `it is nested deeper than the limit of ${LIMITS.nesting} levels`,
    );
  if (isInside(parent, resolved))
    return bypassWithWarning(
      resolved,
      'inside-itself',
      'it is inside a fragment with the same id and variations',
    );
  return resolved;
}

function bypassWithWarning(resolved: ResolvedCall, reason: Reason, problem: string): Bypass {
  resolved.context.core.events.warn(
    reason,
    `The ${nameOf(resolved.call)} is not cached: ${problem}`,
    problem,
  );
  return { ...resolved, address: undefined, reason };
}

/** Reports a bypass and passes its options to the enclosing entry. Call it before rendering the body. */
export function noteBypass(bypass: Bypass, parent: Scope | undefined): void {
  const { context, call, reason } = bypass;
  context.core.events.skipped('bypass', { level: 'fragment', key: call.id, reason });
  if (parent?.caches) passPolicyOutward(bypass, parent);
}

type Lookup = Found<StoredFragment>;

/** The fragment's side of `retrieve`, the sequence from lookup to store that values and pages share. */
class FragmentRetrieval implements Retrieval<Lookup, string> {
  private counted = false;

  constructor(
    private readonly resolved: ResolvedCall,
    private readonly renderer: Renderer,
    private readonly parent: Scope | undefined,
  ) {}

  lookUp(): MaybePromise<Lookup> {
    const { context, address, policy } = this.resolved;
    return then(this.renderer.batch.find(context, address), (found): Lookup => {
      const templates = found.entry?.meta.templates;
      if (templates && !isCurrent(context, templates)) return { ...found, state: 'absent', entry: undefined };
      return withDeclarations(context.core.keys, found, policy);
    });
  }

  reuseOf(found: Lookup): ReturnType<typeof reuseUnder> {
    return reuseUnder(this.resolved.policy, found);
  }

  coversError(found: Lookup): boolean {
    return withinWindow(found, this.resolved.policy, 'staleIfError');
  }

  serve(found: Lookup): string {
    const { context, call } = this.resolved;
    const { core } = context;
    const event = { level: 'fragment', key: call.id } as const;
    if (!this.counted) core.events.count('hit', found.state === 'stale' ? { ...event, stale: true } : event);
    this.counted = true;
    if (this.parent?.caches) this.parent.absorb(dependenciesOf(core, found), 'fragment');
    if (found.factors && this.parent)
      passInputsOutward(found.factors.keys(), this.resolved.inputs, this.parent);
    const stored = found.entry?.meta as StoredFragment;
    if (stored.templates && this.parent?.caches) noteUsed(context, stored.templates.names);
    return textOf(stored, context);
  }

  // Refreshes in the request's scope: the body uses data that the request read, and must depend on it.
  refresh(stale: Lookup): true {
    const { resolved, parent, renderer } = this;
    let leased = (): void => undefined;
    const refreshing = resolved.context.core.refresher.start(
      stale.key,
      this.describe(),
      async (lease, signal) => {
        leased();
        const found = await (parent ? parent.run(() => this.lookUp()) : this.lookUp());
        if (found.state === 'fresh') return lease.end({ kind: 'stored' });
        const background: Renderer = { batch: renderer.batch, saves: [], renderBody: renderer.renderBody };
        const guard = new LoadGuard(resolved.context.core, { ...this.loading(), caller: undefined }, signal);
        await guard.call(found, () =>
          renderAndStore({ resolved, parent, found, lease, hasFallback: true, guard }, background),
        );
        await Promise.all(background.saves);
      },
    );
    if (refreshing)
      void renderer.batch.trackShortWait(
        Promise.race([refreshing, new Promise<void>((resolve) => (leased = resolve))]),
      );
    return true;
  }

  flightFor(found: Lookup): MaybePromise<Flight> {
    const { context, policy } = this.resolved;
    const { singleFlight, keys } = context.core;
    const scope = this.parent;
    if (found.state === 'failed') return { scope, tagKeys: [], ownLease: singleFlight.alone().lease };
    // Try the lock without waiting, so a template renders every unlocked fragment before it waits for others.
    const trying = this.renderer.batch.trackShortWait(singleFlight.tryLead(found.key, scope));
    return then(trying, (lease) => ({ scope, lease, tagKeys: lease ? [] : tagKeysOf(keys, policy) }));
  }

  compute(found: Lookup, lease: Lease, hasFallback: boolean, guard: LoadGuard): MaybePromise<string> {
    const { resolved, parent } = this;
    return renderAndStore({ resolved, parent, found, lease, hasFallback, guard }, this.renderer);
  }

  countMiss(found: Lookup): void {
    const { context, call } = this.resolved;
    if (!this.counted)
      context.core.events.count('miss', { level: 'fragment', key: call.id, ...causeOfMiss(found) });
    this.counted = true;
  }

  loading(): Loading {
    const { resolved, parent } = this;
    return { level: 'fragment', policy: resolved.policy, caller: parent, describe: () => this.describe() };
  }

  private describe(): string {
    return nameOf(this.resolved.call);
  }
}
