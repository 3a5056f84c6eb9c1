import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Middleware } from '@x/cache-core';
import {
  beginRequest,
  checkOptions,
  contextOf,
  type Core,
  coreOf,
  partsOf,
  type RequestContext,
  then,
  warnOfSurplus,
} from '@x/cache-core/internal';
import {
  type AppRequest,
  type AppResponse,
  checkFactors,
  holesOf,
  pathFilter,
  registerHoles,
} from '@x/cache-core/internal/web';
import { attachContext, contextIn, type FragmentContext } from './cache/context.js';
import { type FragmentCacheOptions, MIDDLEWARE_RULES, withAllKeys } from './cache/options.js';
import { holesForLocals, makeLocalsDynamic } from './templates/dynamic-locals.js';
import { exposeToViews } from './templates/locals.js';

const OWNER = 'fragmentCache()';
// How old the watermark may be, in ms, for a request that stores no fragment and so needs no fresh one.
const WATERMARK_AGE_WHEN_IDLE = 1000;

function begin(context: FragmentContext): FragmentContext {
  attachContext(context.request, context);
  exposeToViews(context);
  return context;
}

/**
 * A page hit may skip this middleware, yet needs a fragment context: its holes may render partials, and their
 * errors may render an error view.
 */
function coverPageHits(core: Core, contextFor: (request: RequestContext) => FragmentContext): void {
  // With several of these middlewares on one cache we can't tell whose options apply, so nothing is cached.
  const isOnly = core.beforeStoredHoles === undefined;
  core.beforeStoredHoles = (request) => {
    if (!contextIn(request)) begin(isOnly ? contextFor(request) : { ...contextFor(request), caches: false });
  };
}

/**
 * Makes `fragment()`, `partial()` and `dynamic()` work in the handlers and views that come after it.
 *
 * @example
 * app.use(fragmentCache({ cache, dynamic: { who: (req) => req.user?.name ?? 'Guest' } }));
 */
export function fragmentCache<
  Req extends IncomingMessage = AppRequest,
  Res extends ServerResponse = AppResponse,
>(options: FragmentCacheOptions<Req, Res>): Middleware {
  warnOfSurplus('fragmentCache()', arguments, 1);
  checkOptions(OWNER, options, MIDDLEWARE_RULES);
  const {
    cache,
    dynamic = {},
    dynamicLocals = [],
    nonce,
    methods = ['GET', 'HEAD'],
    only,
    except,
    ...rest
  } = options as unknown as FragmentCacheOptions;
  const common = withAllKeys(rest);
  const core = coreOf(cache);
  checkFactors(OWNER, core, common);
  registerHoles(OWNER, core.holes, { ...dynamic, ...holesForLocals(dynamicLocals) }, nonce);
  if (typeof common.dependency !== 'function') core.sampler.learn(partsOf(common.dependency).probes);
  const cachedMethods = new Set(methods.map((method) => method.toUpperCase()));
  const applies = pathFilter({ only, except });

  const contextFor = (request: RequestContext): FragmentContext => {
    const { req } = request;
    return { core, request, common, caches: cachedMethods.has(req.method ?? '') && applies(req) };
  };
  coverPageHits(core, contextFor);

  return (req, res, next) => {
    const request = contextOf(req, res);
    const context = begin(contextFor(request));
    const { caches } = context;
    if (caches && dynamicLocals.length > 0) makeLocalsDynamic(context, dynamicLocals);
    if (core.holes.size > 0) holesOf(request).expect(next, core);
    void then(beginRequest(req, res, core, caches ? 0 : WATERMARK_AGE_WHEN_IDLE), (scope) => scope.run(next));
  };
}
