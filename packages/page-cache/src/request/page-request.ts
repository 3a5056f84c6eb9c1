import type { IncomingMessage, ServerResponse } from 'node:http';
import type { EntryEvent } from '@x/cache-core';
import {
  contextOf,
  type Found,
  type Lease,
  type MaybePromise,
  type Policy,
  type Reason,
  type RequestContext,
} from '@x/cache-core/internal';
import { credentialCookie, type Output, pathOf, routeOf, targetOf } from '@x/cache-core/internal/web';
import { NO_DIRECTIVES, type RequestDirectives, requestDirectivesOf } from '../rfc/reuse.js';
import type { Settings } from './settings.js';

const PAGE_REQUEST = Symbol.for('x-cache.page-visit');
/** Not a header, which a client could send too. */
const REVALIDATION = Symbol.for('x-cache.errand');

type Tracked = IncomingMessage & { [PAGE_REQUEST]?: PageRequest; [REVALIDATION]?: BackgroundRevalidation };

/** One request's way through one page cache. */
export class PageRequest {
  readonly context: RequestContext;
  /** How many page caches the request has passed. An outer one must not serve what an inner one stored. */
  readonly depth: number;
  /** While it records the response: stops that, since an inner page cache decides. */
  yieldToInner: (() => void) | undefined;
  /** The request's own directives, which count only with `duration: 'headers'`. */
  readonly requested: RequestDirectives;
  /** Set if the request is our own, and has come to refresh its page. */
  revalidation: BackgroundRevalidation | undefined;
  /** Set once the handler has had the response: the way out for a stored page that takes its place. */
  directOutput: Output | undefined;
  private resolved: MaybePromise<Policy> | undefined;

  constructor(
    readonly settings: Settings,
    readonly req: Tracked,
    readonly res: ServerResponse,
    readonly next: (error?: unknown) => void,
  ) {
    this.context = contextOf(req, res);
    this.depth = (req[PAGE_REQUEST]?.depth ?? -1) + 1;
    this.requested = settings.byHeaders ? requestDirectivesOf(req.headers) : NO_DIRECTIVES;
  }

  /** Makes this the page cache that decides on the request. */
  becomeInnermost(): void {
    this.req[PAGE_REQUEST]?.yieldToInner?.();
    this.req[PAGE_REQUEST] = this;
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
    if (!this.revalidation) this.settings.core.events.count('miss', this.event(route));
  }

  /** Reports a request that went round the cache, or a response that was not stored. */
  skipped(name: 'bypass' | 'refuse', reason: Reason, route = routeOf(this.req)): void {
    this.settings.core.events.skipped(name, { level: 'page', key: targetOf(this.req), route, reason });
    this.noteNoHit(reason);
  }

  noteNoHit(reason: Reason): void {
    const { diagnosis, credentials } = this.settings;
    diagnosis.noteSkip(reason, () => {
      const cookie = reason === 'cookie' ? credentialCookie(this.req, credentials) : undefined;
      const quoted = (text: string): string => JSON.stringify(text.slice(0, 80));
      return quoted(pathOf(this.req)) + (cookie === undefined ? '' : ` with the cookie ${quoted(cookie)}`);
    });
  }
}

/** What a request of our own is for: to make one page again, under a lease that is held already. */
export interface BackgroundRevalidation {
  /** The key of the page's address, by which its own page cache knows the request. */
  readonly address: string;
  readonly lease: Lease;
  hasArrived: boolean;
  /** Only the first call counts. */
  readonly settle: (failure?: Error) => void;
}

export function markAsRevalidation(req: Tracked, revalidation: BackgroundRevalidation): void {
  req[REVALIDATION] = revalidation;
}

export const isRevalidation = (req: Tracked): boolean => req[REVALIDATION] !== undefined;

/** The request's errand, if it is for this address and another has not made the page meanwhile. */
export function claimRevalidation(
  req: Tracked,
  address: string,
  { state }: Found,
): BackgroundRevalidation | undefined {
  const revalidation = req[REVALIDATION];
  if (revalidation?.address !== address) return undefined;
  revalidation.hasArrived = true;
  if (state !== 'fresh') return revalidation;
  revalidation.lease.end({ kind: 'stored' });
  revalidation.settle();
  return undefined;
}
