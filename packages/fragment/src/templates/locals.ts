import { asError, isObject, isPending, type MaybePromise } from '@x/cache-core/internal';
import { asOwnHelper } from '@x/cache-core/internal/web';
import { asText, type Call, fragmentArguments, nameOf } from '../cache/call.js';
import { attachContext, contextIn, currentContext, type FragmentContext } from '../cache/context.js';
import { fragment, partial } from '../cache/fragment.js';
import { block, partialBlock } from './block.js';
import { dynamic, placeHole } from './dynamic.js';
import { currentRun } from './run.js';

/** Runs the body of a fragment in an engine that doesn't wait for promises. */
export function synchronously(call: Call, body: () => unknown): unknown {
  const result = body();
  if (!isPending(result)) return result;
  result.then(undefined, () => undefined);
  throw new TypeError(
    `The body of ${nameOf(call)} can't be async in a template. Load its data through partial(view, loader)`,
  );
}

// In an engine without an adapter, the block form gives a promise that nobody awaits.
function reported(work: Promise<string>): Promise<string> {
  const events = currentContext()?.core.events;
  work.catch((thrown: unknown) => {
    const cause = asError(thrown);
    const advice = 'If it is not awaited, register the view engine through @x/fragment';
    events?.error(new Error(`A fragment in a view failed: ${cause.message}. ${advice}`, { cause }));
  });
  return work;
}

/** Under one of our engine adapters these return text. In any other engine they are the exported functions. */
export const VIEW_FUNCTIONS = {
  dynamic,
  fragment(...args: Parameters<typeof fragment>): MaybePromise<string> {
    if (!currentRun()) return reported(fragment(...args));
    const [call, render] = fragmentArguments(args);
    return block(call, () => asText(call, synchronously(call, render)));
  },
  partial(...args: Parameters<typeof partial>): MaybePromise<string> {
    const run = currentRun();
    return run ? partialBlock(run, args) : reported(partial(...args));
  },
};

asOwnHelper(VIEW_FUNCTIONS.fragment);
asOwnHelper(VIEW_FUNCTIONS.partial);

/** For engines that use tags instead, and would call these functions where a template reads a variable. */
export function dropViewFunctions(locals: Record<string, unknown>): void {
  for (const name of Object.keys(VIEW_FUNCTIONS)) if (typeof locals[name] === 'function') delete locals[name];
}

/** Handlebars calls a function in the locals as it calls a helper, with this after the template's arguments. */
const isHelperOptions = (value: unknown): boolean =>
  isObject(value) && isObject(value.hash) && isObject(value.data) && 'root' in value.data;

/** Puts the functions into `res.locals`, unless the app has something of its own under their names. */
export function exposeToViews(context: FragmentContext): void {
  const { locals, app } = context.request.res as {
    locals?: unknown;
    app?: { locals?: Record<string, unknown> };
  };
  if (!isObject(locals)) return;
  attachContext(locals, context);
  const taken = app?.locals ?? {};
  // Bound to the request, in case a callback on the way to the view has lost the async context.
  const place = (name: string, ...args: unknown[]): string =>
    placeHole(contextIn(locals), name, isHelperOptions(args.at(-1)) ? args.slice(0, -1) : args);
  if (!('dynamic' in taken)) locals.dynamic ??= asOwnHelper(place);
  if (!('fragment' in taken)) locals.fragment ??= VIEW_FUNCTIONS.fragment;
  if (!('partial' in taken)) locals.partial ??= VIEW_FUNCTIONS.partial;
}
