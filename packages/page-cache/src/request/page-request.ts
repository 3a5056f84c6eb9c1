import type { IncomingMessage, ServerResponse } from 'node:http';
import type { EntryEvent, MissEvent } from '@x/cache-core';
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

/** The state of one request in one `pageCache` middleware. */
export class PageRequest {
  readonly context: RequestContext;
  /** How many page caches the request has passed. An outer one must not serve what an inner one stored. */
  readonly depth: number;
  /**
   * Set while the response is being recorded. Stops the recording, because an inner page cache has taken
   * over.
   */
  yieldToInner: (() => void) | undefined;
  /** The request's own directives, which count only with `duration: 'headers'`. */
  readonly requested: RequestDirectives;
  /** Set if this request is the background revalidation of this page. */
  revalidation: BackgroundRevalidation | undefined;
  /**
   * Set when a stored page replaces the handler's response: an output that skips the recording and later
   * middleware.
   */
  directOutput: Output | undefined;
  /** Why the request is a miss, if it is one. */
  missed: Pick<MissEvent, 'cause' | 'tag'> | undefined;
  /** Set if this is a hit that `verify` has chosen, and so no miss although the handler runs. */
  isVerified = false;
  private resolved: MaybePromise<Policy> | undefined;

  constructor(
    readonly settings: Settings,
    readonly req: IncomingMessage,
    readonly res: ServerResponse,
    readonly next: (error?: unknown) => void,
  ) {
    this.context = contextOf(req, res);
    this.depth = ((this.context.page as PageRequest | undefined)?.depth ?? -1) + 1;
    this.requested = settings.byHeaders ? requestDirectivesOf(req.headers) : NO_DIRECTIVES;
  }

  /** Makes this the page cache that decides on the request. */
  becomeInnermost(): void {
    (this.context.page as PageRequest | undefined)?.yieldToInner?.();
    this.context.page = this;
  }

  /** Worked out when first needed, so that a hit seldom runs the app's functions. */
  policy(): MaybePromise<Policy> {
    return (this.resolved ??= this.settings.policyFor(this.req));
  }

  event(route = routeOf(this.req)): EntryEvent {
    const event = { level: 'page', key: targetOf(this.req), route } as const;
    return this.settings.options.shadow ? { shadow: true, ...event } : event;
  }

  /** A background revalidation has no client, so it doesn't count as a miss. */
  countMiss(route?: string): void {
    if (this.revalidation || this.isVerified) return;
    this.settings.core.events.count('miss', { cause: 'absent', ...this.event(route), ...this.missed });
  }

  /** Reports a request that bypassed the cache, or a response that was not stored. */
  skipped(name: 'bypass' | 'refuse', reason: Reason, route = routeOf(this.req)): void {
    this.settings.core.events.skipped(name, { reason, ...this.event(route) });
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

/** Attached to a synthetic request that renders one stale page again, under a lease that is already held. */
export interface BackgroundRevalidation {
  /**
   * The page's primary key. The request may pass several page caches, and only the one with this key claims
   * it.
   */
  readonly address: string;
  readonly lease: Lease;
  hasArrived: boolean;
  /** Reports success or failure. Only the first call counts. */
  readonly settle: (failure?: Error) => void;
}

export function markAsRevalidation(
  req: IncomingMessage,
  res: ServerResponse,
  revalidation: BackgroundRevalidation,
): void {
  contextOf(req, res).revalidation = revalidation;
}

export const isRevalidation = ({ context }: PageRequest): boolean => context.revalidation !== undefined;

/**
 * Returns the request's background revalidation if it is for this key. If another request has refreshed the
 * page meanwhile, it settles the revalidation instead.
 */
export function claimRevalidation(
  { context }: PageRequest,
  address: string,
  { state }: Found,
): BackgroundRevalidation | undefined {
  const revalidation = context.revalidation as BackgroundRevalidation | undefined;
  if (revalidation?.address !== address) return undefined;
  revalidation.hasArrived = true;
  if (state !== 'fresh') return revalidation;
  revalidation.lease.end({ kind: 'stored' });
  revalidation.settle();
  return undefined;
}
