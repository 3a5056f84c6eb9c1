import type { EventEmitter } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Sample } from '../dependencies/sampler.js';
import { type MaybePromise, then } from '../foundation/maybe.js';
import { warnOfSurplus } from '../foundation/surplus.js';
import { refreshWatermarks } from '../invalidation/watermarks.js';
import { Scope } from './scope.js';
import type { TrackedCache } from './tracked-cache.js';

/** What all the scopes of one request share. */
export class RequestContext {
  /** The state of the resource that `httpCache` has made validators for. It joins a later page's key. */
  resourceVersion: string | undefined;
  /** The state of the innermost page cache that the request has reached. */
  page: object | undefined;
  /** Set if the request is a page's background revalidation. It is not in a header, which a client could forge. */
  revalidation: object | undefined;
  private samples: Map<object, Map<string, Sample>> | undefined;

  constructor(
    readonly req: IncomingMessage,
    readonly res: ServerResponse,
  ) {}

  /** The dependency samples that one cache has taken during this request, by probe. */
  samplesOf(sampler: object): Map<string, Sample> {
    this.samples ??= new Map();
    let samples = this.samples.get(sampler);
    if (!samples) this.samples.set(sampler, (samples = new Map<string, Sample>()));
    return samples;
  }
}

function reinsert<Holder extends object>(holder: Holder, name: keyof Holder): void {
  const value = holder[name];
  if (Object.hasOwn(holder, name) && Reflect.deleteProperty(holder, name)) holder[name] = value;
}

/**
 * Makes it cheap to keep state on a request and its response. Express replaces their prototypes, after
 * which V8 builds a new hidden class for every property that is added, in every request, and no inline
 * cache ever hits. Once a property has been deleted, V8 keeps the object as a hash table instead.
 */
export function useDictionaryMode(req: IncomingMessage & { res?: unknown }, res: ServerResponse): void {
  // Only Express links the two. Elsewhere their classes are shared, and faster than a table.
  if (req.res === undefined) return;
  reinsert(req, 'httpVersion');
  reinsert(res, 'sendDate');
}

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

function openScope(req: Tracked, res: ServerResponse, cache: TrackedCache | undefined): Scope {
  const request = contextOf(req, res);
  emitInScope(req, request, ['data', 'readable', 'end']);
  emitInScope(res, request, ['drain']);
  return new Scope({ kind: 'request', cache, request });
}

/** The socket emits these events outside the request's async context, yet handlers answer from them. */
function emitInScope(
  emitter: { emit: EventEmitter['emit'] },
  request: RequestContext,
  events: unknown[],
): void {
  const { emit } = emitter;
  const scoped: typeof emit = (...args) => {
    const scope = events.includes(args[0]) ? scopeOf(request.req) : undefined;
    // Not `currentScope()`, which would count as a use of the cache from a lost context.
    return scope?.outermost.enclosesCaller() === false
      ? scope.run(() => emit.apply(emitter, args))
      : emit.apply(emitter, args);
  };
  emitter.emit = scoped;
}

/**
 * The request's scope, begun now if this is its first middleware of ours. It waits only for the watermarks
 * of shared stores, unless those are at most `watermarkAge` milliseconds old, and it never fails.
 */
export function beginRequest(
  req: Tracked,
  res: ServerResponse,
  cache?: TrackedCache,
  watermarkAge = 0,
): MaybePromise<Scope> {
  return (
    req[SCOPE] ??
    then(
      refreshWatermarks(cache?.tagVersions, watermarkAge),
      () => (req[SCOPE] ??= openScope(req, res, cache)),
    )
  );
}

/**
 * Starts the request's scope here, so that pages and fragments depend on all that is read from now on.
 * The other middleware of x-cache does so too. `requestStore()` needs one of them.
 *
 * @example
 * app.use(requestScope());
 */
export function requestScope(): Middleware {
  warnOfSurplus('requestScope()', arguments, 0);
  return (req, res, next) => void then(beginRequest(req, res), (scope) => scope.run(next));
}

let muted = false;

/** Whether the running code is the suite's own, whose reads of the request are nobody's inputs. */
export const isUnwatched = (): boolean => muted;

/** Runs synchronous code whose reads of the request are no inputs. With `mute` false, they count again. */
export function unwatched<T>(task: () => T, mute = true): T {
  const before = muted;
  muted = mute;
  try {
    return task();
  } finally {
    muted = before;
  }
}
