import type { IncomingMessage, ServerResponse } from 'node:http';
import type { EntryEvent } from '@x/cache-core';
import {
  credentialCookie,
  type MaybePromise,
  pathOf,
  type Policy,
  routeOf,
  targetOf,
} from '@x/cache-core/internal';
import type { Settings } from './settings.js';

const VISIT = Symbol.for('x-cache.page-visit');
type Tracked = IncomingMessage & { [VISIT]?: Visit };

/** One request's way through one page cache. */
export class Visit {
  /** How many page caches the request has passed. An outer one must not serve what an inner one stored. */
  readonly depth: number;
  /** While it records the response: stops that, since an inner page cache decides. */
  giveWay: (() => void) | undefined;
  private resolved: MaybePromise<Policy> | undefined;

  constructor(
    readonly settings: Settings,
    readonly req: Tracked,
    readonly res: ServerResponse,
    readonly next: (error?: unknown) => void,
  ) {
    this.depth = (req[VISIT]?.depth ?? -1) + 1;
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
