import type { ServerResponse } from 'node:http';
import {
  all,
  attempt,
  beginRequest,
  dependenciesOf,
  type DependencySet,
  INPUT,
  isRefusal,
  keysOfPage,
  type MaybePromise,
  PRESENT_NAMES,
  type Reason,
  type Scope,
  type Stamped,
  surrogateKey,
  then,
  tick,
  unwatched,
  validateAndStamp,
} from '@x/cache-core/internal';
import {
  AFTER_BROWSER_POLICIES,
  credentialsOf,
  type EntryInputs,
  factorNamed,
  hasHoles,
  holesOf,
  InputReader,
  type InputRules,
  isRead,
  onFinalHeaders,
  type Recorder,
} from '@x/cache-core/internal/web';
import { echoesFor } from '../record/echoes.js';
import type { Fetch } from '../record/miss.js';
import type { CdnSettings } from '../request/cdn-options.js';
import type { Hit } from '../request/lookup.js';
import type { PageRequest } from '../request/page-request.js';
import { varyFor } from './audience.js';
import { earlierChoices, hasChangedQuery } from './earlier-choices.js';
import { reasonInHeaders, setOfferHeaders, setRefusalHeaders } from './headers.js';
import { LateReads, type RequestFunction } from './late-reads.js';
import { LatestVersion } from './latest-version.js';
import { beforeWholeResponse } from './whole-response.js';

/** A page that may be offered: a stored one, or one that the handler is making. */
interface Candidate {
  readonly dependencies: () => DependencySet;
  /** Texts by path. */
  readonly inputs: () => Iterable<readonly [string, string]>;
  readonly freshUntil: () => number;
  /** On a miss, the page's scope and the record of its reads. */
  readonly scope?: Scope;
  readonly recorder?: Recorder | undefined;
  /** False once the page cache has refused the page. */
  readonly isStored: () => boolean;
}

interface Validated {
  readonly stamped: Stamped;
  readonly factorIds: readonly string[];
  readonly at: number;
}

/** The stamps are only checked, never stored, so their tags' records need not last. */
const BRIEFLY = { lifetime: 1000, staleWhileRevalidate: 0, staleIfError: 0 };

/** An inner page cache's offer replaces an outer one's. */
const deciding = new WeakMap<ServerResponse, Offer>();

const textsOf = (recorder: Recorder | undefined): [string, string][] =>
  Array.from(recorder?.inputs ?? [], ([path, { text }]) => [path, text]);

/**
 * Decides whether one response is offered to the CDN. It goes out `private` unless all of these steps succeed.
 *
 * 1. `consider`: the request is a guest's, and the page a fresh hit or a miss that is being recorded.
 * 2. `validate`, once the body is whole and before the headers leave: nothing that the page or its holes have
 *    read was invalidated meanwhile. A later invalidation purges the CDN, and its second purge catches this
 *    response if it was still on its way.
 * 3. `decide`, on the final headers: they allow it, and the CDN can tell which requests the page is for.
 */
export class Offer {
  private candidate: Candidate | undefined;
  /** How far it has come: why it is not offered as things stand, or what was validated. */
  private state: Reason | Validated | undefined;
  private late: LateReads | undefined;
  private readonly choices: string[];
  private readonly isQueryChanged: boolean;
  private readonly version: LatestVersion;

  constructor(
    private readonly request: PageRequest,
    private readonly cdn: CdnSettings,
  ) {
    const { res } = request;
    this.choices = earlierChoices(request);
    this.isQueryChanged = hasChangedQuery(request.req);
    this.version = LatestVersion.of(request.settings.core, cdn.purger);
    deciding.set(res, this);
    onFinalHeaders(res, () => this.conclude(), AFTER_BROWSER_POLICIES + 1);
  }

  /** Call it before the hit is sent. It never fails. */
  hit(hit: Hit): MaybePromise<unknown> {
    const { request } = this;
    const { meta, freshUntil } = hit.entry;
    const candidate: Candidate = {
      dependencies: () => dependenciesOf(request.settings.core, hit),
      inputs: () =>
        [...(hit.factors ?? [])]
          .filter(([id]) => id.startsWith(INPUT) && id !== PRESENT_NAMES)
          .map(([id, text]) => [id.slice(INPUT.length), text]),
      freshUntil: () => freshUntil,
      isStored: () => true,
    };
    const reason = hit.state !== 'fresh' ? 'cdn-outdated' : meta.forCdn ? undefined : 'cdn-untracked';
    if (!this.consider(candidate, reason)) return undefined;
    return meta.layout ? beforeWholeResponse(request.res, () => this.validate()) : this.validate();
  }

  /** Call it just before the handler runs. */
  miss(fetch: Fetch, isStored: () => boolean): void {
    const { request } = this;
    const { scope, policy } = fetch;
    const inputs = scope.inputs as EntryInputs | undefined;
    const recorder = inputs?.listener;
    const candidate: Candidate = {
      dependencies: () => scope.dependenciesSoFar(),
      inputs: () => textsOf(recorder),
      freshUntil: () => Date.now() + policy.lifetime,
      scope,
      recorder,
      isStored,
    };
    // That hook runs after the validation, and may still refuse the page.
    const reason = request.settings.options.beforeCacheResponse ? 'cdn-unfinished' : undefined;
    // So may the search for personal texts, which in a page with holes comes after the headers have left.
    const awaitsSearch = (): boolean =>
      hasHoles(request.res) &&
      echoesFor(request, fetch, inputs).some((echo) => echo.reason === 'personal-text');
    if (this.consider(candidate, reason))
      beforeWholeResponse(request.res, () => isStored() && !awaitsSearch() && this.validate());
  }

  private consider(candidate: Candidate, reason: Reason | undefined): boolean {
    this.state = this.reasonInRequest() ?? reason;
    if (this.state) return false;
    [this.candidate, this.state] = [candidate, 'cdn-unfinished'];
    holesOf(this.request.context).shareWithGuests((parent) => this.lateReads(parent).scope);
    return true;
  }

  private reasonInRequest(): Reason | undefined {
    const { req, settings, context } = this.request;
    const { inputs, options, credentials, core } = settings;
    if (credentialsOf(req, credentials) || options.varyBySession) return 'cdn-visitor';
    const isTracked = inputs && inputs.visitor !== 'ignored' && core.reach !== 'request';
    if (!isTracked || !isRead(req.method) || options.afterRestoreResponse) return 'cdn-untracked';
    if (context.resourceVersion) return 'cdn-dependency';
    return this.cdn.purger.isDown ? 'cdn-down' : undefined;
  }

  private lateReads(parent: Scope): LateReads {
    const { request } = this;
    if (!this.late) request.res.once('close', () => this.late?.recorder.stop());
    return (this.late ??= new LateReads(request, request.settings.inputs as InputRules, parent));
  }

  private validate(): MaybePromise<unknown> {
    const { settings, context } = this.request;
    if (!holesOf(context).areSameForGuests) return undefined;
    const dependencies = (this.candidate as Candidate).dependencies();
    const validating = attempt(
      () => then(this.rerunFunctions(dependencies), (reason) => reason ?? this.stamp(dependencies)),
      (error): Reason => (settings.core.events.error(error), 'error'),
    );
    return then(validating, (state) => (this.state = state));
  }

  /** Runs the functions that choose the page, or that decide whether it is cached, where their reads are seen. */
  private rerunFunctions(dependencies: DependencySet): MaybePromise<Reason | undefined> {
    const { req, res, settings } = this.request;
    const { core, options } = settings;
    const ids = [...dependencies.factors.keys(), ...(this.late?.scope.dependencies.factors.keys() ?? [])];
    const factors = [
      ...ids.map((id) => factorNamed(core, id)),
      ...(options.varyBy ?? []).map((name) => core.factors.get(name)),
    ];
    const functions = [...new Set([...factors, options.variations, options.enabled])].filter(
      (each): each is RequestFunction => typeof each === 'function',
    );
    if (functions.length === 0) return undefined;
    // One that doesn't take the request goes by something else, such as the clock.
    if (functions.some(({ length }) => length === 0)) return 'cdn-dependency';
    const running = then(beginRequest(req, res, core), (parent) => this.lateReads(parent).run(functions));
    return then(running, () => undefined);
  }

  private stamp(dependencies: DependencySet): MaybePromise<Reason | Validated> {
    const { core } = this.request.settings;
    const { late } = this;
    late?.stop();
    if (late) dependencies.merge(late.scope.dependencies);
    const { samples, byCache, factors, refusal } = dependencies;
    if (refusal || late?.recorder.excess) return refusal?.reason ?? 'input-too-large';
    if (samples.size > 0 || [...byCache.keys()].some((cache) => cache !== core)) return 'cdn-dependency';
    // A hit's own stamps need no history: their versions are compared.
    const start = this.candidate?.scope ?? late?.scope ?? { since: tick(), withoutWatermark: true };
    const at = performance.now();
    const checks = all<unknown>([validateAndStamp(core, dependencies, start, BRIEFLY), this.version.isOwn()]);
    return then(checks, (results): Reason | Validated => {
      const [stamped, isLatest] = results as [Awaited<ReturnType<typeof validateAndStamp>>, boolean];
      if (isRefusal(stamped)) return stamped.reason === 'store-error' ? stamped.reason : 'cdn-outdated';
      return isLatest ? { stamped, factorIds: [...factors.keys()], at } : 'cdn-version';
    });
  }

  private conclude(): void {
    const { request, state, candidate, cdn } = this;
    const { res, context, settings } = request;
    if (deciding.get(res) !== this) return;
    const decide = (): Reason | undefined => {
      if (candidate && !holesOf(context).areSameForGuests) return 'cdn-hole';
      if (typeof state !== 'object' || !candidate?.isStored())
        return typeof state === 'string' ? state : 'cdn-unfinished';
      return this.decide(candidate, state);
    };
    const reason = attempt(
      () => unwatched(decide),
      (error): Reason => (settings.core.events.error(error), 'error'),
    ) as Reason | undefined;
    if (reason) setRefusalHeaders(res, cdn.purger.adapter, reason);
  }

  private decide(candidate: Candidate, { stamped, factorIds, at }: Validated): Reason | undefined {
    const { request, cdn, late } = this;
    const { req, res, settings, context } = request;
    const { adapter, addressTag, repeatAfter } = cdn.purger;
    // The rest of the time before a second purge is for the way to the CDN.
    if (performance.now() - at > repeatAfter / 2) return 'cdn-outdated';
    if (res.statusCode !== 304 && !settings.statuses.has(res.statusCode)) return 'status';
    const reason = credentialsOf(req, settings.credentials) ? 'cdn-visitor' : reasonInHeaders(res, adapter);
    if (reason) return reason;
    const readAddress =
      stamped.stamps.keys.includes(addressTag) ||
      candidate.recorder?.hasReadAddress ||
      late?.recorder.hasReadAddress;
    const inputs = [new Map(candidate.inputs()), new Map(textsOf(late?.recorder))];
    const paths = inputs.flatMap((each) => [...each.keys()]);
    const readQuery = this.isQueryChanged && paths.some((path) => /^req\.query\b/.test(path));
    const vary = varyFor(request, cdn, {
      inputs,
      reader: new InputReader(context, settings.inputs as InputRules),
      factorIds,
      others: [...(readAddress ? ['req.ip'] : []), ...(readQuery ? ['req.query'] : []), ...this.choices],
    });
    if (typeof vary === 'string') return vary;
    // A duration that is worked out for each page is an expiry of that page's own.
    const isLimitedHere = cdn.lifetime === undefined || typeof settings.options.duration === 'function';
    const until = Math.min(stamped.limit, isLimitedHere ? candidate.freshUntil() : Infinity);
    return setOfferHeaders(res, adapter, {
      keys: [...[settings.core.keys.root, this.version.tag].map(surrogateKey), ...keysOfPage(stamped.stamps)],
      lifetime: Math.min(cdn.lifetime ?? Infinity, until - Date.now()),
      vary,
    });
  }
}
