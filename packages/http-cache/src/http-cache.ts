import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Middleware } from '@x/cache-core';
import {
  asError,
  beginRequest,
  contextOf,
  declareIn,
  scopeOf,
  tagKeysOf,
  warnOfSurplus,
} from '@x/cache-core/internal';
import {
  type AppRequest,
  checkObservable,
  isEnabled,
  isRead,
  policyFor,
  routeOf,
  setBrowserPolicy,
  visitorTextOf,
} from '@x/cache-core/internal/web';
import { currentCopy, dropMetConditions, failsPrecondition, hasPreconditions } from './conditions.js';
import { type HttpCacheOptions, OWNER } from './options.js';
import { attachValidators, changesEachTime, sendNotModified, sendPreconditionFailed } from './respond.js';
import { type Settings, settingsOf } from './settings.js';
import { readState, UNKNOWN } from './state.js';
import { type ResourceState, validatorsOf } from './validators.js';
import { invalidatedSince, requireCacheFor, type Sources, versionsOf } from './versions.js';

/**
 * Adds `ETag`, `Last-Modified` and `Cache-Control`, and answers 304 before the handler runs.
 *
 * @example
 * app.get('/feed.xml', httpCache({ cache, tags: ['posts'] }), sendFeed);
 */
export function httpCache<Req extends IncomingMessage = AppRequest, Params = undefined>(
  options: HttpCacheOptions<Req, Params> = {},
): Middleware {
  warnOfSurplus('httpCache()', arguments, 1);
  const settings = settingsOf(options);
  return (request, res, next) => {
    const req = request as Req;
    const acts = isRead(req.method) || (settings.options.preconditions && hasPreconditions(req));
    if (!acts || !settings.covers(req)) return next();
    const proceed = (error?: unknown): void => {
      const scope = scopeOf(req);
      if (scope) scope.run(() => next(error));
      else next(error);
    };
    handle(settings, req, res).then(
      (sent) => sent || proceed(),
      (error: unknown) => proceed(error || asError(error)),
    );
  };
}

/** Resolves to whether the response has been sent. */
async function handle<Req extends IncomingMessage, Params>(
  settings: Settings<Req, Params>,
  req: Req,
  res: ServerResponse,
): Promise<boolean> {
  const { core, options } = settings;
  if (!(await isEnabled(options, req))) return false;
  checkObservable(res, core.events);
  const earlier = scopeOf(req);
  const scope = await beginRequest(req, res, options.cache && core);
  const { sources, state } = await scope.run(() => lookUp(settings, req, res));
  // Something else, such as a time-out, has answered meanwhile.
  if (res.headersSent) return true;
  const validators = validatorsOf(state, visitorTextOf(req), core.version);

  if (!isRead(req.method)) {
    const failed = failsPrecondition(req.headers, validators);
    if (failed) sendPreconditionFailed(res);
    return failed;
  }

  const copy = changesEachTime(res) ? undefined : currentCopy(req.headers, validators);
  if (!copy?.hasOwnPolicy) setBrowserPolicy(res, settings.policy);
  dropMetConditions(req.headers, validators);
  if (copy) {
    sendNotModified(res, { ...validators, etag: copy.etag });
    return true;
  }

  // An earlier page cache stores these validators with its page, so the page must depend on the same sources.
  if (scope.caches) declareIn(scope.dependencies, core, sources.tags, sources.dependency, scope.request);
  // A later page cache puts the resource version in its key, so that it never pairs them with an older body.
  const context = contextOf(req, res);
  if (state.resourceVersion)
    context.resourceVersion = (context.resourceVersion ?? '') + state.resourceVersion;
  if (!(earlier && (await invalidatedSince(core, sources, earlier.since))))
    attachValidators(res, validators, settings.policy, () =>
      core.events.warn('late-user', lateUserWarning(req)),
    );
  return false;
}

async function lookUp<Req extends IncomingMessage, Params>(
  { core, options }: Settings<Req, Params>,
  req: Req,
  res: ServerResponse,
): Promise<{ sources: Sources; state: ResourceState }> {
  const sources = await policyFor(OWNER, options, 0, req);
  if (!options.cache) requireCacheFor(options.tags, sources.dependency);
  const hasDependencies = tagKeysOf(core.keys, sources).length + sources.dependency.probes.length > 0;
  if (!hasDependencies) return { sources, state: await readState(options, req, undefined) };
  const versions = await versionsOf(core, sources, contextOf(req, res));
  return { sources, state: versions ? await readState(options, req, versions) : UNKNOWN };
}

function lateUserWarning(req: IncomingMessage): string {
  return (
    `${OWNER} on ${routeOf(req)} sends no validators to users, because req.user is set after it has run. ` +
    'Mount it after the middleware that authenticates'
  );
}
