import {
  type Core,
  currentScope,
  type DependencySet,
  type RequestContext,
  type Scope,
  scopeOf,
} from '@x/cache-core/internal';
import type { FragmentOptions } from './options.js';

/** What the fragments of one request need: the cache and options of the last `fragmentCache()` it passed. */
export interface FragmentContext {
  readonly core: Core;
  readonly request: RequestContext;
  /** The middleware's options, which apply to every fragment. */
  readonly common: FragmentOptions;
  /** False for a method or a path that the middleware leaves alone. Holes work all the same. */
  readonly caches: boolean;
  /** The template files read so far, where the view cache is off. */
  templateFiles?: DependencySet;
  /** The names of the templates used so far, for the fragments that are stored. */
  usedTemplates?: Set<string>;
}

const CONTEXT = Symbol.for('x-cache.fragment-visit');
type Holder = { [CONTEXT]?: FragmentContext };

/** Attaches the fragment context to the request context, or to `res.locals` for a view engine to find. */
export function attachContext(holder: object, context: FragmentContext): void {
  (holder as Holder)[CONTEXT] = context;
}

export function contextIn(holder: unknown): FragmentContext | undefined {
  return (holder as Holder | undefined)?.[CONTEXT];
}

export function currentContext(): FragmentContext | undefined {
  return contextIn(currentScope()?.request);
}

/** The scope in which this request's views render, even after a callback that lost the async context. */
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

/** Warns once per message, as a process warning: without `fragmentCache()` there is no cache to emit it. */
export function warnUncovered(message: string): void {
  if (warned.size < warned.add(message).size)
    process.emitWarning(message, 'XCacheWarning', 'no-fragment-cache');
}
