import type { IncomingHttpHeaders } from 'node:http';
import {
  attempt,
  hasLostContext,
  isRefusal,
  type MaybePromise,
  type Refusal,
  then,
  unwatched,
} from '@x/cache-core/internal';
import {
  answerConditions,
  appHeaders,
  type BrowserPolicy,
  browserPolicyOf,
  type Conditions,
  credentialsOf,
  cspNonces,
  type EntryInputs,
  hasHoles,
  hideConditions,
  holesOf,
  isIdentified,
  keepPrivate,
  routeOf,
  UNOBSERVED,
  variesBySession,
} from '@x/cache-core/internal/web';
import { setCacheStatus } from '../page/cache-status.js';
import { type Head, type Headers, headOf } from '../page/head.js';
import { addVary, weakenIfEncoded } from '../page/page.js';
import { spanRouteOf } from '../page/tracing.js';
import type { PageRequest } from '../request/page-request.js';
import { Body } from './body.js';
import type { Comparison } from './comparison.js';
import { DisconnectWatch } from './disconnect.js';
import { echoesFor, echoIn } from './echoes.js';
import { type Fetch, recordInputs } from './miss.js';
import { concludeFetch, UNCHANGED } from './outcome.js';
import { checkStorable, holdsNonce } from './storability.js';
import { CANCELLED, mayNegotiate, plainBody, type Recorded, store } from './store.js';

const LOST_CONTEXT: Refusal = {
  reason: 'lost-context',
  warning:
    "A page is not stored: it was sent from a callback that had lost the request's async context, so what it " +
    'read there is unknown. Wrap that callback in a promise, or in AsyncResource.bind()',
};

const ABORTED: Refusal = { reason: 'aborted' };
/** How long a handler has to finish its page once the client has left. */
const LONGEST_WITHOUT_CLIENT = 60_000;

const FORWARDED = { fresh: 'request', stale: 'stale', absent: 'miss', failed: 'miss' } as const;

/**
 * Records one run of the handler, and decides whether its response is stored.
 *
 * It guarantees that only a complete, shareable response is stored, that recording never holds back the
 * client's bytes, and that a recorded miss is concluded once, so that waiting requests wake.
 *
 * `Capture` feeds it the response as it streams out:
 *
 * 1. The constructor usually hides the client's conditional headers, so that the handler renders a full body.
 * 2. `onHead` notes the handler's head, and evaluates those conditions itself.
 * 3. `onFinalHead` checks storability (RFC 9111 §3) after all middleware has set its headers.
 * 4. `add` copies each chunk, up to `maxBodySize`.
 * 5. `complete` checks that the body is whole, rechecks what the handler read, and stores the page.
 *
 * If the client leaves before the body has begun, the recording goes on while the handler can't know that.
 * Otherwise a page that is slower than its visitors' patience would never be stored.
 *
 * A failed check calls `refuse`, which drops the copy and concludes the miss at once. After `discard`, the
 * caller concludes it.
 */
export class Recording {
  private state: 'on' | 'refused' | 'over' = 'on';
  private refusal: Refusal | undefined;
  private readonly body: Body;
  /** As they were at the lookup, whatever later middleware does to them. */
  private readonly requestHeaders: IncomingHttpHeaders;
  private readonly conditions: Conditions | undefined;
  private readonly earlier: Headers;
  private readonly earlierPolicy: BrowserPolicy | undefined;
  private readonly wasIdentified: boolean;
  private readonly requestTime = Date.now();
  private startedAt = 0;
  private inputs: EntryInputs | undefined;
  private disconnect: DisconnectWatch | undefined;
  private deadline: NodeJS.Timeout | undefined;
  private head: Head | undefined;
  private isChecking = false;
  private approved: Omit<Recorded, 'body' | 'requestHeaders' | 'echoes' | 'privacy' | 'took'> | undefined;

  constructor(
    private readonly request: PageRequest,
    private readonly fetch: Fetch,
    hasPage: boolean,
    /** Under `verify`: the response is stored only if this finds the stored page wanting. */
    private readonly comparison?: Comparison,
  ) {
    const { req, res, settings } = request;
    this.body = new Body(settings.core);
    this.requestHeaders = { ...req.headers };
    this.earlier = appHeaders(res);
    this.earlierPolicy = browserPolicyOf(res);
    this.wasIdentified = isIdentified(req);
    // Where nothing will be stored anyway, the handler keeps its chance to answer 304 early.
    // A shared cache leaves the conditions to the handler unless it has a page (RFC 9111 §4.3.2).
    const hides = hasPage || !(settings.byHeaders || settings.unstorable.has(fetch.address.key));
    this.conditions = hides && !settings.options.shadow ? hideConditions(req) : undefined;
    holesOf(request.context).watch((pieces, values, stage) => {
      if (!this.isOn) return;
      this.body.noteFilled(pieces, values, stage);
      this.completeIfPageIsOver();
    });
  }

  get isOn(): boolean {
    return this.state === 'on';
  }

  /** Watches the client, and what the handler reads. Call it just before the handler runs. */
  watch(): void {
    const { req, res } = this.request;
    const closed = (): void => this.closed();
    // Listening for both tells an inner page cache that this is no way for its handler to notice a disconnect.
    res.on('close', closed).on('finish', closed);
    this.disconnect = new DisconnectWatch(req, res, this.fetch.scope, () => this.refuse(ABORTED));
    this.inputs = recordInputs(this.request, this.fetch);
    this.startedAt = performance.now();
  }

  /** The handler's head has reached the cache. Returns whether the client gets a 304 in its place. */
  onHead(): boolean {
    const { req, res, settings } = this.request;
    const { scope, lease } = this.fetch;
    if (this.state === 'over') return false;
    this.head = headOf(res, this.earlier);
    if (hasLostContext(scope, lease.begunAt)) scope.dependencies.refuse(LOST_CONTEXT);
    if (settings.options.shadow) return false;
    const { privacy } = this;
    if (privacy.private || (privacy.mayBePersonal && credentialsOf(req, settings.credentials)))
      keepPrivate(res);
    // A 304 would pair this response's nonce with the body that the browser has.
    const mayPairNonce = this.conditions !== undefined && !hasHoles(res) && cspNonces(res).length > 0;
    return !mayPairNonce && answerConditions(res, this.conditions);
  }

  /** The headers are final: decides whether to keep recording, and says so in `Cache-Status`. */
  onFinalHead(): void {
    const { res, settings } = this.request;
    if (this.state === 'over') return;
    if (this.isOn) this.checkHead();
    const fwd = FORWARDED[this.fetch.found.state];
    const miss = { fwd, stored: this.isOn, detail: this.refusal?.reason };
    setCacheStatus(res, this.comparison ? { fwd: 'bypass', detail: 'verify' } : miss);
    if (!this.isOn || !this.head || settings.options.shadow) return;
    // Hits may be in another coding, so a cache further on must keep this copy apart from theirs.
    const { headers } = this.head;
    const negotiates = mayNegotiate(settings, this.head);
    if (negotiates) addVary(res, 'Accept-Encoding');
    if (negotiates || !headers.has('content-encoding')) weakenIfEncoded(res, headers.get('etag'));
  }

  add(chunk: Buffer): void {
    if (!this.isOn) return;
    if (this.body.length + chunk.length > this.request.settings.maxBodySize)
      this.refuse({ reason: 'too-large' });
    else this.body.add(chunk);
    this.completeIfPageIsOver();
  }

  /** The handler has ended the response. */
  complete(): void {
    const { request, fetch, approved, body, requestHeaders } = this;
    // The headers have gone out, and `onFinalHead` has not seen them.
    if (!approved && request.res.headersSent) this.refuse(UNOBSERVED);
    if (this.isOn) this.refuse(this.reasonAtEnd());
    clearTimeout(this.deadline);
    fetch.scope.close();
    if (!this.isOn || !approved) return;
    this.state = 'over';
    const route = this.countMiss();
    const recorded: Recorded = {
      took: Math.round((performance.now() - this.startedAt) * 10) / 10,
      body,
      requestHeaders,
      echoes: echoesFor(request, fetch, this.inputs),
      privacy: this.privacy,
      ...approved,
    };
    const outcome = then(this.comparison?.verdict, (verdict) =>
      verdict === 'same' ? UNCHANGED : store(request, fetch, recorded),
    );
    request.settings.core.inBackground(
      then(outcome, (refusal) => concludeFetch(request, fetch, route, refusal)),
    );
  }

  yieldToInner(): void {
    Object.assign(this.request.req.headers, this.conditions);
    this.discard();
    this.fetch.lease.end({ kind: 'pass' });
    this.request.revalidation?.settle();
  }

  /** Stops recording without concluding the miss, because something else now handles the response. */
  discard(): void {
    this.state = 'over';
    this.inputs?.dismiss();
  }

  /**
   * A page doesn't wait for its deferred holes to be stored, and nor do the requests that wait for it. Later
   * middleware may still hold some of its bytes, as `compression()` does for a moment, so the copy is checked.
   */
  private completeIfPageIsOver(): void {
    const { body, approved, request } = this;
    if (!body.isPageOver || !this.isOn || !approved || this.isChecking) return;
    const { length } = body;
    this.isChecking = true;
    const checked = then(plainBody(request.settings, { ...approved, body, echoes: [] }), (plain) => {
      this.isChecking = false;
      if (this.isOn && !isRefusal(plain) && body.endsAsFilled(plain)) this.complete();
      else if (body.length > length) this.completeIfPageIsOver();
    });
    request.settings.core.inBackground(checked);
  }

  private get privacy(): Recorded['privacy'] {
    const holds = this.inputs?.holds;
    const isPerSession =
      Boolean(this.request.settings.options.varyBySession) || variesBySession(this.fetch.scope);
    return { private: isPerSession || holds === 'visitor', mayBePersonal: holds === 'app' || undefined };
  }

  /** The response has ended or closed. If the handler had not ended it, the recorded body may be partial. */
  private closed(): void {
    this.disconnect?.stop();
    const giveUp = (): void => {
      this.refuse(ABORTED);
      this.fetch.scope.close();
    };
    const { req, res } = this.request;
    const hasBegun = this.body.length > 0 || res.hasHeader('content-encoding');
    if (!this.isOn || hasBegun || !this.disconnect?.leftUnnoticed) return giveUp();
    // A later `compression()` would drop the body, now that nobody reads it, so have it passed on plain.
    unwatched(() => (req.headers['accept-encoding'] = 'identity'));
    this.deadline ??= setTimeout(giveUp, LONGEST_WITHOUT_CLIENT).unref();
    this.fetch.lease.abandon();
  }

  private checkHead(): void {
    const { req, res, settings } = this.request;
    const { head, body } = this;
    if (!head) return this.refuse({ reason: 'transformed' });
    const final = appHeaders(res);
    const nonces = cspNonces(res);
    const verdict = checkStorable(this.request, head, final, this.requestTime);
    const terms = typeof verdict === 'string' ? undefined : verdict;
    const reason =
      (typeof verdict === 'string' ? verdict : undefined) ??
      (nonces.length > 0 && !body.hasHoles && holdsNonce([body.bytes()], nonces) ? 'nonce' : undefined);
    this.refuse(reason === undefined ? this.reasonInRequest() : { reason });
    // A whole body that is at hand is searched now, so that `Cache-Status` is right.
    if (this.isOn && !body.hasHoles && body.length > 0)
      this.refuse(echoIn(this.request, [body.bytes()], echoesFor(this.request, this.fetch, this.inputs)));
    if (!this.isOn) return;

    // What the hook gives is stored, so its reads are inputs.
    const data = attempt(
      () => unwatched(() => settings.options.beforeCacheResponse?.(req, res) as MaybePromise<unknown>, false),
      (error) => (settings.core.events.error(error), false),
    );
    if (data === false) return this.refuse(CANCELLED);
    const policy = browserPolicyOf(res);
    this.approved = {
      head,
      final,
      nonces,
      terms,
      data,
      route: routeOf(req),
      spanRoute: spanRouteOf(req),
      policy: policy === this.earlierPolicy ? undefined : policy,
    };
  }

  private reasonInRequest(): Refusal | undefined {
    const { scope, found } = this.fetch;
    if (!this.wasIdentified && isIdentified(this.request.req)) return { reason: 'late-user' };
    if (found.state === 'failed') return { reason: 'store-error' };
    if (this.isForUnsavedSession()) return { reason: 'new-session' };
    return this.inputs?.judge() ?? scope.knownRefusal();
  }

  /** express-session gives every guest an id, but without a cookie none can come back with it. */
  private isForUnsavedSession(): boolean {
    const { req, res, settings } = this.request;
    if (!this.fetch.scope.dependencies.factors.get('session')) return false;
    return !res.hasHeader('set-cookie') && credentialsOf(req, settings.credentials) === undefined;
  }

  private reasonAtEnd(): Refusal | undefined {
    const { req, res } = this.request;
    const { disconnect } = this;
    const mayBeCutShort = disconnect?.hasLeft
      ? !disconnect.leftUnnoticed
      : res.destroyed || req.socket.destroyed;
    if (mayBeCutShort || !this.approved) return ABORTED;
    const declared = this.approved.head.headers.get('content-length');
    if (declared !== undefined && Number(declared) !== this.body.length) return { reason: 'incomplete' };
    return this.reasonInRequest();
  }

  private refuse(refusal: Refusal | undefined): void {
    if (!refusal || !this.isOn) return;
    this.state = 'refused';
    this.refusal = refusal;
    this.body.clear();
    this.inputs?.dismiss();
    concludeFetch(this.request, this.fetch, this.countMiss(), refusal);
  }

  /**
   * Counted after the handler has run: only then is the route known, and that no inner page cache took over.
   */
  private countMiss(): string {
    const route = this.approved?.route ?? routeOf(this.request.req);
    this.request.countMiss(route);
    return route;
  }
}
