import {
  type Core,
  currentScope,
  type DependencySet,
  type RequestContext,
  type Scope,
  scopeOf,
} from '@x/cache-core/internal';
import type { FragmentOptions } from './options.js';

/** One request, as the last `fragmentCache()` that it passed sees it. */
export interface FragmentContext {
  readonly core: Core;
  readonly request: RequestContext;
  /** The middleware's options, which apply to every fragment. */
  readonly common: FragmentOptions;
  /** False for a method or a path that the middleware leaves alone. Holes work all the same. */
  readonly caches: boolean;
  /** The template files read so far, where the view cache is off. */
  templateFiles?: DependencySet;
}

const CONTEXT = Symbol.for('x-cache.fragment-visit');
type Holder = { [CONTEXT]?: FragmentContext };

/** Keeps the visit on the request's context, or on `res.locals` for a view engine to find. */
export function keepContext(holder: object, context: FragmentContext): void {
  (holder as Holder)[CONTEXT] = context;
}

export function contextIn(holder: unknown): FragmentContext | undefined {
  return (holder as Holder | undefined)?.[CONTEXT];
}

export function currentContext(): FragmentContext | undefined {
  return contextIn(currentScope()?.request);
}

/** The scope that a render of this visit belongs in, even after a callback that lost the async context. */
export function scopeFor({ request }: FragmentContext): Scope | undefined {
  const scope = currentScope();
  return scope?.request === request ? scope : scopeOf(request.req);
}

export function missingContextError(call: string): Error {
  return new Error(
    `${call} needs a request that has passed fragmentCache(). Mount that before the routes, and before any ` +
      'middleware whose errors lead to this view',
  );
}

const warned = new Set<string>();

/** Warns once. There is no cache to tell, so it is a warning of the process. */
export function warnUncovered(message: string): void {
  if (warned.size < warned.add(message).size)
    process.emitWarning(message, 'XCacheWarning', 'no-fragment-cache');
}
