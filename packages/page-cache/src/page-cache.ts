import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Middleware } from '@x/cache-core';
import {
  beginRequest,
  causeOfMiss,
  type Flight,
  type Found,
  isPending,
  isRefusal,
  type Lease,
  type MaybePromise,
  type Policy,
  type Refusal,
  type Retrieval,
  retrieve,
  type Reuse,
  type Scope,
  tagKeysOf,
  then,
  warnOfSurplus,
} from '@x/cache-core/internal';
import type { AppRequest, AppResponse } from '@x/cache-core/internal/web';
import { LatestVersion } from './cdn/latest-version.js';
import { Offer } from './cdn/offer.js';
import type { PageMeta } from './page/page.js';
import { type Fetch, prepareFetch, purgeTags } from './record/miss.js';
import { shadowHit } from './record/shadow.js';
import { bypassReason } from './request/admission.js';
import { addressOf, type Hit, lookUp, type PageAddress } from './request/lookup.js';
import type { PageCacheOptions } from './request/options.js';
import { claimRevalidation, isRevalidation, PageRequest } from './request/page-request.js';
import { asStale, candidateIn, cannotShare, mayServeOnError, reuseFor } from './request/reuse.js';
import { settingsOf } from './request/settings.js';
import { revalidateInBackground } from './revalidate/background.js';
import { fetchPage, isAwaited } from './revalidate/fetch.js';
import { watchWrite } from './revalidate/unsafe-methods.js';
import { bypass } from './serve/bypass.js';
import { countHit, replay } from './serve/replay.js';

/** What is done with a request: replay a stored page, run the handler and store one, or bypass the cache. */
type Step = { readonly hit: Hit } | { readonly shadowed: Hit } | Fetch | Refusal;
type Lookup = Found<PageMeta>;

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
  warnOfSurplus('pageCache()', arguments, 1);
  const settings = settingsOf(options as unknown as PageCacheOptions);
  if (settings.cdn) LatestVersion.of(settings.core, settings.cdn.purger);
  // No request fails because the cache is there, even if a function in the options does.
  const failed = (error: unknown): Step => {
    settings.core.events.error(error);
    return { reason: 'error' };
  };
  return function pageCache(req, res, next) {
    const request = new PageRequest(settings, req, res, next);
    let step: MaybePromise<Step>;
    try {
      step = decide(request);
    } catch (error) {
      step = failed(error);
    }
    // An option may give a thenable of another library, which would run the handler in some other async context.
    const done = isPending(step)
      ? Promise.resolve(step)
          .catch(failed)
          .then((known) => act(request, known))
      : act(request, step);
    if (isPending(done)) done.catch(next);
  };
}

/**
 * Steps 1 and 2: check that the request may use the cache, and work out its key. The core's `retrieve` then
 * calls the methods of `PageRetrieval` for steps 3 to 6. For a hit in memory every step returns
 * synchronously, which is why they are chained with `then` instead of `await`.
 */
function decide(request: PageRequest): MaybePromise<Step> {
  const { settings, req } = request;
  if (settings.byHeaders) watchWrite(request);
  if (settings.appliesTo?.(req) === false) return { reason: 'path' };
  request.becomeInnermost();
  const refusal = bypassReason(request);
  const address = refusal ? then(refusal, (known) => known ?? addressOf(request)) : addressOf(request);
  return isPending(address) ? address.then((known) => findAt(request, known)) : findAt(request, address);
}

function findAt(request: PageRequest, address: PageAddress | Refusal): MaybePromise<Step> {
  if ('reason' in address) return address;
  const { core, options, byHeaders, recentHits } = request.settings;
  const verifies = isChosen(request, options.verify);
  const hit = recentHits.recall(address) as Hit | undefined;
  const isRepeated = hit && !verifies && !options.shadow && !isRevalidation(request);
  if (isRepeated && (!byHeaders || reuseFor(request, hit) === 'fresh')) return { hit };
  return retrieve(core, new PageRetrieval(request, address, verifies));
}

class PageRetrieval implements Retrieval<Lookup, Step> {
  /** Set on a miss, by `flightFor`. */
  private miss: { readonly parent: Scope; readonly policy: Policy; readonly tags: string[] } | undefined;

  constructor(
    private readonly request: PageRequest,
    private readonly address: PageAddress,
    /** Whether `verify` has chosen the request, should it be a hit. */
    private readonly verifies: boolean,
  ) {}

  /** Step 3: look the page up. */
  lookUp(): MaybePromise<Lookup> {
    const { request, address } = this;
    const found = lookUp(request, address);
    if (!isPending(found)) request.settings.recentHits.remember(address.key, found);
    if (!isRevalidation(request)) return found;
    return then(found, (known) => {
      request.revalidation = claimRevalidation(request, address.key, known);
      return known;
    });
  }

  /** Step 4: serve it if it is fresh, or if it may be served stale (RFC 9111 §4, RFC 5861). */
  reuseOf(found: Lookup): ReturnType<typeof reuseFor> {
    const { request } = this;
    const { byHeaders, options } = request.settings;
    if (options.shadow) return undefined;
    const reuse = found.state === 'fresh' && !byHeaders ? 'fresh' : reuseFor(request, found);
    // Only the first lookup may be chosen: a later one is a waiter's, which has no lease of its own.
    if (reuse !== 'fresh' || !this.verifies || this.miss) return reuse;
    request.isVerified = true;
    countHit(request, found as Hit);
    return undefined;
  }

  /** Turns a usable entry into a hit. A stale one says in `Cache-Status` why it was served. */
  serve(found: Lookup, reuse: Reuse): Step {
    return { hit: reuse === 'fresh' ? (found as Hit) : asStale(found as Hit, { detail: reuse }) };
  }

  /** Whether `stale-if-error` allows this entry to be served when the handler fails. */
  coversError(found: Lookup): boolean {
    const hit = this.request.settings.options.shadow ? undefined : candidateIn(this.request, found);
    return hit !== undefined && !this.request.revalidation && mayServeOnError(this.request, hit);
  }

  /** Starts a background revalidation of a stale page. Returns false if the request can't be repeated. */
  refresh(found: Lookup): boolean {
    return revalidateInBackground(this.request, this.address.key, found.key);
  }

  /**
   * Step 5: on a miss, wait for a concurrent request that is rendering the same page, unless this request
   * could not use its response (RFC 9111 §4, collapsed requests).
   */
  flightFor(found: Lookup): MaybePromise<Flight | { answer: Step }> {
    const { request, address } = this;
    const { core } = request.settings;
    request.missed = causeOfMiss(found);
    const { shadow } = request.settings.options;
    if (shadow && reuseFor(request, found) === 'fresh') return { answer: { shadowed: found as Hit } };
    if (request.requested.onlyIfCached && !shadow) return { answer: { reason: 'only-if-cached' } };
    if (request.requested.noStore) return { answer: { reason: 'request-no-store' } };
    // A response to HEAD has no body to store, so nobody should wait for it.
    if (request.req.method === 'HEAD' && !candidateIn(request, found)) return { answer: { reason: 'head' } };
    return then(beginRequest(request.req, request.res, core), (parent) =>
      then(
        parent.run(() => request.policy()),
        (policy): Flight => {
          const tags = purgeTags(request, address);
          this.miss = { parent, policy, tags };
          const ownLease =
            request.revalidation?.lease ??
            (shadow || cannotShare(request, found) ? core.singleFlight.alone().lease : undefined);
          const tagKeys = [...tagKeysOf(core.keys, policy), ...tags];
          return { scope: parent, tagKeys, ownLease, hasLeft: () => !isAwaited(request.res) };
        },
      ),
    );
  }

  /** The client left while the request waited, so running the handler would only add to the load. */
  drop(): Step {
    return { reason: 'aborted' };
  }

  /** Step 6: open the scope in which the handler will run. */
  compute(found: Lookup, lease: Lease): MaybePromise<Fetch> {
    const { parent, policy, tags } = this.miss as NonNullable<typeof this.miss>;
    this.request.missed = causeOfMiss(found);
    return prepareFetch(this.request, { address: this.address, found, policy, lease }, parent, tags);
  }
}

/** Whether `verify` renders a hit afresh. The request must be one that the handler answers with a whole page. */
function isChosen(request: PageRequest, share = 0): boolean {
  const { req, requested } = request;
  if (share === 0 || Math.random() >= share || isRevalidation(request)) return false;
  return (
    req.method !== 'HEAD' && req.headers.range === undefined && !requested.onlyIfCached && !requested.noStore
  );
}

/** Step 7: respond. A hit is replayed; a fetch runs the handler, and records and stores its response. */
function act(request: PageRequest, step: Step): MaybePromise<void> {
  const { cdn } = request.settings;
  const isOurs = cdn && !isRevalidation(request) && !(isRefusal(step) && step.reason === 'path');
  const offer = isOurs ? new Offer(request, cdn) : undefined;
  if ('hit' in step)
    return offer ? then(offer.hit(step.hit), () => replay(request, step.hit)) : replay(request, step.hit);
  if ('shadowed' in step) return shadowHit(request, step.shadowed);
  return isRefusal(step) ? bypass(request, step.reason) : fetchPage(request, step, offer);
}
