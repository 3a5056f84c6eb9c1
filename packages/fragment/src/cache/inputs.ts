import { type Core, Memo, type Scope, unwatched } from '@x/cache-core/internal';
import {
  type DeclaredKey,
  EntryInputs,
  InputReader,
  inputRules,
  type InputRules,
} from '@x/cache-core/internal/web';
import { type Call, nameOf } from './call.js';
import type { FragmentContext } from './context.js';
import type { ResolvedCall } from './resolve.js';

/** `res.locals` as a view's engine got them, with the readers that the view's fragments share. */
export class ViewLocals {
  readonly locals: Record<string, unknown>;
  readonly readers = new Map<InputRules, InputReader>();

  constructor({ request }: FragmentContext) {
    this.locals = unwatched(() => ({ ...(request.res as { locals?: object }).locals }));
  }
}

const MOST_RULES = 200;
/** By the options that they were made from, since a list's rows repeat them. */
const knownRules = new Memo<string, InputRules>(MOST_RULES);

function rulesFor({ options }: Call, { common }: FragmentContext): InputRules {
  const guarded = options.varyBySession || common.varyBySession ? 'keyed' : 'refused';
  const visitor = (options.leakGuard ?? common.leakGuard ?? true) ? guarded : 'ignored';
  const ignoreInputs = (common.ignoreInputs ?? options.ignoreInputs) && [
    ...(common.ignoreInputs ?? []),
    ...(options.ignoreInputs ?? []),
  ];
  const id = ignoreInputs ? JSON.stringify([visitor, ignoreInputs]) : visitor;
  return knownRules.get(id) ?? knownRules.keep(id, inputRules({ level: 'fragment', visitor, ignoreInputs }));
}

/** Reads the inputs of one call. `view` is given for a fragment in a template. */
export function inputReaderFor(
  call: Call,
  context: FragmentContext,
  view: ViewLocals | undefined,
): InputReader {
  const rules = rulesFor(call, context);
  const reader = view?.readers.get(rules) ?? new InputReader(context.request, rules, view?.locals);
  view?.readers.set(rules, reader);
  return reader;
}

export function declaredKeyOf({
  call: { options, keyText },
  context: { core, common },
}: ResolvedCall): DeclaredKey & { cache: Core } {
  const values = typeof options.variations === 'function' ? undefined : options.variations;
  return { cache: core, functions: [options.variations, common.variations, keyText], values };
}

/** Starts to record what a fragment reads of the request. */
export function recordInputs(scope: Scope, resolved: ResolvedCall): void {
  const { call, address, inputs: reader } = resolved;
  const inputs = new EntryInputs(scope, {
    ...declaredKeyOf(resolved),
    reader,
    name: nameOf(call),
    key: address.key,
  });
  if (reader.isInView) unwatched(() => inputs.listener.readAllLocals());
}
