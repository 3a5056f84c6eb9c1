import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Middleware } from '@x/cache-core';
import {
  type AppRequest,
  type AppResponse,
  attempt,
  isPending,
  isRefusal,
  type MaybePromise,
  type Refusal,
  then,
} from '@x/cache-core/internal';
import { watchWrite } from './by-headers/writes.js';
import { replay } from './hit/replay.js';
import { fetchPage } from './miss/fetch.js';
import { awaitTurn } from './miss/turn.js';
import type { PageCacheOptions } from './options.js';
import { addressOf } from './request/address.js';
import { bypassReason } from './request/admission.js';
import { bypass } from './request/bypass.js';
import { lookUp, type Step } from './request/lookup.js';
import { settingsOf } from './settings.js';
import { claimErrand } from './stale/errand.js';
import { hitIn } from './stale/reuse.js';
import { Visit } from './visit.js';

const OTHER_PATH: Refusal = { reason: 'path' };
const FAILED: Refusal = { reason: 'error' };

/** Admit the request, find its address, look that up, and on a miss wait for the turn to make the page. */
function decide(visit: Visit): MaybePromise<Step> {
  if (visit.settings.byHeaders) watchWrite(visit);
  if (!visit.settings.appliesTo(visit.req)) return OTHER_PATH;
  visit.takeCharge();
  const admitted = then(bypassReason(visit), (refusal) => refusal ?? addressOf(visit));
  return then(admitted, (address): MaybePromise<Step> => {
    if (isRefusal(address)) return address;
    return then(lookUp(visit, address), (found): MaybePromise<Step> => {
      visit.errand = claimErrand(visit.req, address.key, found);
      const hit = hitIn(visit, address, found);
      return hit ? { hit } : awaitTurn(visit, address, found);
    });
  });
}

function act(visit: Visit, step: Step): MaybePromise<void> {
  if ('hit' in step) return replay(visit, step.hit);
  return isRefusal(step) ? bypass(visit, step.reason) : fetchPage(visit, step);
}

/**
 * Caches whole responses. A hit skips all later middleware, so mount access checks before it.
 *
 * @example
 * app.use(pageCache({ cache, duration: 60, except: ['/admin/*'] }));
 */
export function pageCache<
  Req extends IncomingMessage = AppRequest,
  Res extends ServerResponse = AppResponse,
  Data = unknown,
>(options: PageCacheOptions<Req, Res, Data>): Middleware {
  const settings = settingsOf(options as unknown as PageCacheOptions);
  // No request fails because the cache is there, even if a function in the options does.
  const failed = (error: unknown): Step => {
    settings.core.events.error(error);
    return FAILED;
  };
  return function pageCache(req, res, next) {
    const visit = new Visit(settings, req, res, next);
    const step = attempt(() => decide(visit), failed);
    const done = then(step, (known) => act(visit, known));
    if (isPending(done)) done.catch(next);
  };
}
