import { canonical, currentScope, isPending, type MaybePromise, then } from '@x/cache-core/internal';
import { type Call, nameOf } from '../cache/call.js';
import { currentContext, type FragmentContext, warnUncovered } from '../cache/context.js';
import { noteUncovered } from '../cache/enclosing.js';
import type { ViewLocals } from '../cache/inputs.js';
import type { Renderer } from '../cache/render.js';
import { type Bypass, resolveCall, type ResolvedCall } from '../cache/resolve.js';
import { checkNesting, noteBypass, serve } from '../cache/serve.js';
import { viewCall } from '../cache/view-call.js';
import { NotReached, type Part } from './part.js';
import type { Draft } from './passes.js';
import { textOrToken } from './placeholders.js';
import { type Body, currentRun, inRun, type Run } from './run.js';

type Resolution = MaybePromise<ResolvedCall | Bypass>;

/**
 * A fragment in a template: returns its text, or a token for it (see `Render`). It returns a promise only if
 * `body` does.
 */
export function block(call: Call, body: Body): MaybePromise<string> {
  const run = currentRun();
  const context = run?.render.context;
  if (!run || !context) return outsideRender(call, body);
  const resolution = resolveHere(call, context, run.render.viewLocals);
  if (!isPending(resolution) && !resolution.address) {
    if (run.purpose !== 'traverse') noteBypass(resolution, currentScope());
    return body();
  }
  const name = identityOf(run, call, resolution);
  const part = run.part.child(name);
  if (!part || part.failure?.error instanceof NotReached) {
    if (run.purpose === 'traverse') return '';
    if (part || run.purpose === 'last') return renderUnrepeatable(call, context, body);
    return startFragment(run, run.part.addChild(name), resolution, body);
  }
  const { render } = run;
  const reached = render.passes.reach(part, (purpose) => render.draft(part, body, purpose));
  return then(reached, () => textOrToken(run, part));
}

/** A partial in a template. It uses none of the template's variables, so a miss needs no further pass. */
export function partialBlock(run: Run, args: readonly unknown[]): string {
  const { context, call, renderBody } = viewCall(run.render.context, args);
  const resolution = resolveHere(call, context);
  const name = identityOf(run, call, resolution);
  let part = run.part.child(name);
  if (!part) {
    if (run.purpose === 'traverse') return '';
    start(run, (part = run.part.addChild(name)), resolution, () => inRun(undefined, renderBody));
  }
  return textOrToken(run, part);
}

/** Identifies a fragment across passes: by its key or, without one yet, by its id and occurrence number. */
function identityOf(run: Run, call: Call, resolution: Resolution): string {
  if (!isPending(resolution) && resolution.address) return resolution.address.key;
  const { variations } = call.options;
  const known = [call.id, typeof variations === 'function' ? null : variations];
  const name = canonical(known, 'The id', Infinity) + ((isPending(resolution) && call.keyText?.()) || '');
  const count = (run.counts ??= new Map()).get(name) ?? 0;
  run.counts.set(name, count + 1);
  return `${count} ${name}`;
}

function resolveHere(call: Call, context: FragmentContext, view?: ViewLocals): Resolution {
  const parent = currentScope();
  const resolution = then(resolveCall(call, context, view), (resolved) => checkNesting(resolved, parent));
  // Only the first pass awaits this, so a later pass must not leave an unhandled rejection.
  if (isPending(resolution)) resolution.catch(() => undefined);
  return resolution;
}

function start(run: Run, part: Part, resolution: Resolution, renderBody: Renderer['renderBody']): void {
  const { batch, saves } = run.render;
  const parent = currentScope();
  part.settleBy(() =>
    then(batch.trackShortWait(resolution), (resolved) =>
      serve(resolved, { batch, saves, renderBody }, parent),
    ),
  );
}

/**
 * Serves a fragment that the template has reached for the first time. If the miss is known synchronously, the
 * body runs in place. Otherwise the template has moved on by then, and the body waits for a later pass.
 */
function startFragment(run: Run, part: Part, resolution: Resolution, body: Body): MaybePromise<string> {
  const { render } = run;
  let inPlace = true;
  let drafted: MaybePromise<Draft> | undefined;
  start(run, part, resolution, (hasFallback) => {
    part.scope = currentScope();
    part.hasFallback = hasFallback;
    const draft = inPlace
      ? (drafted = render.draft(part, body, 'draft'))
      : render.passes.requestBody(part, 'draft');
    return then(draft, (made) => render.complete(part, made));
  });
  inPlace = false;
  if (!isPending(drafted)) return textOrToken(run, part);
  // An asynchronous engine must not go on before the body has ended.
  const ended = (drafted as Promise<Draft>).then(
    (draft) => (render.isComplete(draft) ? part.settled : undefined),
    () => (part.hasFallback ? undefined : part.settled),
  );
  return ended.then(() => textOrToken(run, part));
}

/** Renders in place, uncached, a fragment that differs from pass to pass. Nothing around it is stored. */
function renderUnrepeatable(call: Call, { core }: FragmentContext, body: Body): MaybePromise<string> {
  const warning =
    `The ${nameOf(call)} is not cached: its template takes another course each time it runs with the same ` +
    'locals. Keep counters, random values and changes to the locals out of its variations and conditions';
  core.events.warn('unrepeatable', warning);
  const scope = currentScope();
  if (scope?.caches) scope.dependencies.refuse({ reason: 'uncacheable' });
  return body();
}

function outsideRender(call: Call, body: Body): MaybePromise<string> {
  if (currentContext())
    warnUncovered(
      "A fragment in a view is not cached: the view didn't go through this package's app.engine()",
    );
  noteUncovered(call);
  return body();
}
