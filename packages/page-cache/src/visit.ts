import type { IncomingMessage, ServerResponse } from 'node:http';
import type { EntryEvent } from '@x/cache-core';
import {
  contextOf,
  credentialCookie,
  type MaybePromise,
  type Output,
  pathOf,
  type Policy,
  type RequestContext,
  routeOf,
  targetOf,
} from '@x/cache-core/internal';
import { NO_WISHES, type Wishes, wishesOf } from './rfc/reuse.js';
import type { Settings } from './settings.js';
import type { Errand } from './stale/errand.js';

const VISIT = Symbol.for('x-cache.page-visit');
type Tracked = IncomingMessage & { [VISIT]?: Visit };

/** One request's way through one page cache. */
export class Visit {
  readonly context: RequestContext;
  /** How many page caches the request has passed. An outer one must not serve what an inner one stored. */
  readonly depth: number;
  /** While it records the response: stops that, since an inner page cache decides. */
  giveWay: (() => void) | undefined;
  /** The request's own directives, which count only with `duration: 'headers'`. */
  readonly wishes: Wishes;
  /** Set if the request is our own, and has come to refresh its page. */
  errand: Errand | undefined;
  /** Set once the handler has had the response: the way out for a stored page that takes its place. */
  outlet: Output | undefined;
  private resolved: MaybePromise<Policy> | undefined;

  constructor(
    readonly settings: Settings,
    readonly req: Tracked,
    readonly res: ServerResponse,
    readonly next: (error?: unknown) => void,
  ) {
    this.context = contextOf(req, res);
    this.depth = (req[VISIT]?.depth ?? -1) + 1;
    this.wishes = settings.byHeaders ? wishesOf(req.headers) : NO_WISHES;
  }

  /** Makes this the page cache that decides on the request. */
  takeCharge(): void {
    this.req[VISIT]?.giveWay?.();
    this.req[VISIT] = this;
  }

  /** Worked out when first needed, so that a hit seldom runs the app's functions. */
  policy(): MaybePromise<Policy> {
    return (this.resolved ??= this.settings.policyFor(this.req));
  }

  event(route = routeOf(this.req)): EntryEvent {
    return { level: 'page', key: targetOf(this.req), route };
  }

  /** A refresh is no visitor's miss. */
  countMiss(route?: string): void {
    if (!this.errand) this.settings.core.events.count('miss', this.event(route));
  }

  /** Reports a request that went round the cache, or a response that was not stored. */
  skipped(name: 'bypass' | 'refuse', reason: string, route = routeOf(this.req)): void {
    this.settings.core.events.skipped(name, { level: 'page', key: targetOf(this.req), route, reason });
    this.noteNoHit(reason);
  }

  noteNoHit(reason: string): void {
    const { diagnosis, credentials } = this.settings;
    diagnosis.noteSkip(reason, () => {
      const cookie = reason === 'cookie' ? credentialCookie(this.req, credentials) : undefined;
      const quoted = (text: string): string => JSON.stringify(text.slice(0, 80));
      return quoted(pathOf(this.req)) + (cookie === undefined ? '' : ` with the cookie ${quoted(cookie)}`);
    });
  }
}
