import {
  all,
  attempt,
  conclude,
  type Found,
  isRefusal,
  keepDeclarations,
  type Lease,
  type LoadGuard,
  type MaybePromise,
  outcomeOf,
  type Payload,
  Scope,
  then,
} from '@x/cache-core/internal';
import { holeNames, holesOf, learnSlowKeyFunctions, type Part } from '@x/cache-core/internal/web';
import type { Batch } from './batch.js';
import type { FragmentContext } from './context.js';
import { declaredKeyOf, recordInputs } from './inputs.js';
import type { ResolvedCall } from './resolve.js';
import { stampOf, type TemplateStamp } from './template-texts.js';

/** How the caller, a handler or a template, renders a fragment on a miss. */
export interface Renderer {
  readonly batch: Batch;
  /** Writes to the store are added here. The caller waits for them, so that its next lookup hits. */
  readonly saves: Promise<unknown>[];
  /** Called in the fragment's scope. With `hasFallback`, a stale copy is served if it fails. */
  renderBody(hasFallback: boolean): MaybePromise<string>;
}

/** A fragment as it is stored: its text, with holes in place of this response's markers. */
export interface StoredFragment {
  readonly parts: readonly Part[];
  readonly templates?: TemplateStamp | undefined;
}

/** One miss that is to be rendered. */
export interface FragmentMiss {
  readonly resolved: ResolvedCall;
  readonly parent: Scope | undefined;
  readonly found: Found;
  readonly lease: Lease;
  readonly hasFallback: boolean;
  readonly guard: LoadGuard;
}

const keysBeingRendered = new WeakMap<Scope, string>();

/** Whether `scope` is inside the rendering of that very fragment. */
export function isInside(scope: Scope | undefined, { address }: ResolvedCall): boolean {
  for (; scope; scope = scope.parent) if (keysBeingRendered.get(scope) === address.key) return true;
  return false;
}

/**
 * Renders a fragment in its own scope and starts to store it. Always releases the lease. Not `async`, because
 * a template needs the text synchronously whenever nothing has to be awaited.
 */
export function renderAndStore(miss: FragmentMiss, renderer: Renderer): MaybePromise<string> {
  const { resolved, parent, found, lease, hasFallback, guard } = miss;
  const { context, policy } = resolved;
  const scope = openScope(resolved, parent);
  keepDeclarations(scope, found);
  const prepare = (): MaybePromise<unknown> =>
    all([
      scope.dependencies.sampled(),
      learnSlowKeyFunctions(declaredKeyOf(resolved), scope, resolved.inputs),
    ]);
  const renderBody = (): MaybePromise<string> => {
    recordInputs(scope, resolved);
    return guard.run(found, lease, scope, () => renderer.renderBody(hasFallback));
  };
  const finish = (text: string): string => {
    const payload = payloadOf(text, context, scope);
    if (context.templateFiles) scope.dependencies.merge(context.templateFiles);
    scope.close(policy);
    renderer.saves.push(save(miss, scope, payload));
    return text;
  };
  return attempt(
    () => then(then(renderer.batch.trackShortWait(prepare()), renderBody), finish),
    (error) => {
      scope.close();
      // The failure may be specific to this visitor, so the waiters render for themselves.
      lease.end({ kind: 'retry' });
      throw error;
    },
  );
}

function openScope(resolved: ResolvedCall, parent: Scope | undefined): Scope {
  const { call, context, policy, keys, address } = resolved;
  const { core, request, common } = context;
  const inherit = call.options.inherit ?? common.inherit;
  const scope = new Scope({ kind: 'fragment', cache: core, parent, request, inherit });
  keysBeingRendered.set(scope, address.key);
  scope.declare(policy);
  for (const { factors } of keys) for (const [id, value] of factors) scope.dependencies.addFactor(id, value);
  return scope;
}

async function save(
  { resolved, found, lease }: FragmentMiss,
  scope: Scope,
  payload: Payload<StoredFragment>,
): Promise<void> {
  const { core } = resolved.context;
  const event = { level: 'fragment', key: resolved.call.id } as const;
  try {
    // Already known to be unstorable: release the waiters now, not after the save.
    if (scope.dependencies.refusal) lease.end(outcomeOf(scope.dependencies.refusal));
    const outcome = await core.variants.save(resolved.address, found, scope, resolved.policy, payload);
    conclude(core.events, event, lease, isRefusal(outcome) ? outcome : undefined);
  } catch (error) {
    lease.end({ kind: 'retry' });
    core.events.error(error);
  }
}

/**
 * Converts rendered text to its stored form. Call it before the scope closes: it records the holes found in
 * the text, which may have been placed before the fragment began.
 */
export function payloadOf(text: string, context: FragmentContext, scope: Scope): Payload<StoredFragment> {
  // A copy, since in V8 a slice of a string can keep the whole page in memory.
  const parts = structuredClone(holesOf(context.request).split(text));
  for (const name of holeNames(parts)) scope.dependencies.holes.add(name);
  return { meta: { parts, templates: stampOf(context) }, bodies: [] };
}

export function textOf({ parts }: StoredFragment, { core, request }: FragmentContext): string {
  return holesOf(request).join(core, parts);
}
