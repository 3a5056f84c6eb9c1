import { canonical, currentScope, isPending, type MaybePromise, then } from '@x/cache-core/internal';
import { type Call, nameOf } from '../serving/call.js';
import type { Maker } from '../serving/maker.js';
import { noteUncovered } from '../serving/no-visit.js';
import { type Bypass, type Order, orderOf } from '../serving/order.js';
import { noteBypass, placed, serve } from '../serving/serve.js';
import { viewCall } from '../serving/view-call.js';
import { currentVisit, type Visit, warnUncovered } from '../visit.js';
import { NotReached, type Part } from './part.js';
import type { Draft } from './passes.js';
import { type Body, currentRun, inRun, type Run } from './run.js';
import { standIn } from './stand-in.js';

type Terms = MaybePromise<Order | Bypass>;

/** What a fragment is known by from pass to pass: its key, or while that is pending, its place in line. */
function identityOf(run: Run, call: Call, terms: Terms): string {
  if (!isPending(terms) && terms.address) return terms.address.key;
  const { variations } = call.options;
  const known = [call.id, typeof variations === 'function' ? null : variations];
  const name = canonical(known, 'The id', Infinity) + ((isPending(terms) && call.keyText?.()) || '');
  const count = (run.counts ??= new Map()).get(name) ?? 0;
  run.counts.set(name, count + 1);
  return `${count} ${name}`;
}

function termsOf(call: Call, visit: Visit): Terms {
  const parent = currentScope();
  const terms = then(orderOf(call, visit), (order) => placed(order, parent));
  // Only the first pass awaits them.
  if (isPending(terms)) terms.catch(() => undefined);
  return terms;
}

function start(run: Run, part: Part, terms: Terms, make: Maker['make']): void {
  const { batch, saves } = run.render;
  const parent = currentScope();
  part.settleBy(() => then(batch.briefly(terms), (order) => serve(order, { batch, saves, make }, parent)));
}

function meetFirst(run: Run, part: Part, terms: Terms, body: Body): MaybePromise<string> {
  const { render } = run;
  let inPlace = true;
  let drafted: MaybePromise<Draft> | undefined;
  start(run, part, terms, (hasFallback) => {
    part.scope = currentScope();
    part.hasFallback = hasFallback;
    const draft = inPlace ? (drafted = render.draft(part, body, 'draft')) : render.passes.wish(part, 'draft');
    return then(draft, (made) => render.complete(part, made));
  });
  inPlace = false;
  if (!isPending(drafted)) return standIn(run, part);
  // An asynchronous engine must not go on before the body has ended.
  const ended = (drafted as Promise<Draft>).then(
    (draft) => (render.isComplete(draft) ? part.settled : undefined),
    () => (part.hasFallback ? undefined : part.settled),
  );
  return ended.then(() => standIn(run, part));
}

/** Renders in place what the passes can't agree on. Nothing around it is stored. */
function giveUp(call: Call, { core }: Visit, body: Body): MaybePromise<string> {
  const warning =
    `The ${nameOf(call)} is not cached: its template takes another course each time it runs with the same ` +
    'locals. Keep counters, random values and changes to the locals out of its variations and conditions';
  core.events.warn('unrepeatable', warning);
  const scope = currentScope();
  if (scope?.caches) scope.basis.refuse({ reason: 'uncacheable' });
  return body();
}

function outsideRender(call: Call, body: Body): MaybePromise<string> {
  if (currentVisit())
    warnUncovered(
      "A fragment in a view is not cached: the view didn't go through this package's app.engine()",
    );
  noteUncovered(call);
  return body();
}

/** A fragment in a template. It answers with a promise only if `body` does. */
export function block(call: Call, body: Body): MaybePromise<string> {
  const run = currentRun();
  const visit = run?.render.visit;
  if (!run || !visit) return outsideRender(call, body);
  const terms = termsOf(call, visit);
  if (!isPending(terms) && !terms.address) {
    if (run.purpose !== 'through') noteBypass(terms, currentScope());
    return body();
  }
  const name = identityOf(run, call, terms);
  const part = run.part.child(name);
  if (!part || part.failure?.error instanceof NotReached) {
    if (run.purpose === 'through') return '';
    if (part || run.purpose === 'last') return giveUp(call, visit, body);
    return meetFirst(run, run.part.addChild(name), terms, body);
  }
  const { render } = run;
  const reached = render.passes.reach(part, (purpose) => render.draft(part, body, purpose));
  return then(reached, () => standIn(run, part));
}

/** A partial in a template. It has no place to keep, so it is rendered aside. */
export function partialBlock(run: Run, args: readonly unknown[]): string {
  const { visit, call, make } = viewCall(run.render.visit, args);
  const terms = termsOf(call, visit);
  const name = identityOf(run, call, terms);
  let part = run.part.child(name);
  if (!part) {
    if (run.purpose === 'through') return '';
    start(run, (part = run.part.addChild(name)), terms, () => inRun(undefined, make));
  }
  return standIn(run, part);
}
