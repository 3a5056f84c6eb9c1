import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Core } from '../core.js';
import { refreshMarks } from '../invalidation/marks.js';
import { type MaybePromise, then } from '../maybe.js';
import { useDictionaryMode } from './dictionary-mode.js';
import { RequestContext } from './request-context.js';
import { Scope } from './scope.js';

/** Middleware for Express, Connect and a bare `http` server. */
export type Middleware = (req: IncomingMessage, res: ServerResponse, next: (error?: unknown) => void) => void;

// Kept on the request, since a library's callback can lose the async context or bring another's.
const CONTEXT = Symbol.for('x-cache.request-context');
const SCOPE = Symbol.for('x-cache.request-scope');

type Tracked = IncomingMessage & { [CONTEXT]?: RequestContext; [SCOPE]?: Scope };

export function contextOf(req: Tracked, res: ServerResponse): RequestContext {
  const known = req[CONTEXT];
  if (known) return known;
  useDictionaryMode(req, res);
  return (req[CONTEXT] = new RequestContext(req, res));
}

/** The scope in which the request's next middleware runs, if it has one yet. */
export function scopeOf(req: Tracked): Scope | undefined {
  return req[SCOPE];
}

/** Makes `scope`, a page's, the one in which the request's later middleware runs. */
export function continueIn(req: Tracked, scope: Scope): void {
  req[SCOPE] = scope;
}

/**
 * The request's scope, begun now if this is its first middleware of ours. It waits only for the marks
 * of shared stores, unless those are at most `markAge` milliseconds old, and it never fails.
 */
export function beginRequest(
  req: Tracked,
  res: ServerResponse,
  core?: Core,
  markAge = 0,
): MaybePromise<Scope> {
  return (
    req[SCOPE] ??
    then(
      refreshMarks(core, markAge),
      () => (req[SCOPE] ??= new Scope({ kind: 'request', core, request: contextOf(req, res) })),
    )
  );
}

/**
 * Starts the request's scope here, so that pages and fragments rest on all that is read from now on.
 * The other middleware of x-cache does so too. `requestStore()` needs one of them.
 *
 * @example
 * app.use(requestScope());
 */
export function requestScope(): Middleware {
  return (req, res, next) => void then(beginRequest(req, res), (scope) => scope.run(next));
}
