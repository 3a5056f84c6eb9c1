import type { IncomingHttpHeaders } from 'node:http';
import {
  type Conditions,
  conditionsOf,
  headerSnapshot,
  hideConditions,
  type Output,
} from '@x/cache-core/internal';
import { undoHead } from '../hit/replay.js';
import type { Headers } from '../miss/head.js';
import type { Hit } from '../request/lookup.js';
import type { Visit } from '../visit.js';

/** The stored page, the request and the response, as they were before the handler ran. */
export class Checkpoint {
  readonly requestHeaders: IncomingHttpHeaders;
  readonly requestTime = Date.now();
  private readonly conditions: Conditions | undefined;
  private readonly earlier: Headers;

  constructor(
    private readonly visit: Visit,
    readonly hit: Hit,
  ) {
    this.requestHeaders = { ...visit.req.headers };
    this.conditions = conditionsOf(visit.req);
    this.earlier = headerSnapshot(visit.res);
  }

  /** Puts the visitor's own conditions back in place of ours. */
  restoreRequest(): void {
    hideConditions(this.visit.req);
    Object.assign(this.visit.req.headers, this.conditions);
  }

  /** Takes back the handler's head. A stored page then goes out by `below`, round all later middleware. */
  rollBack(below: Output): void {
    this.restoreRequest();
    undoHead(this.visit.res, this.earlier);
    this.visit.outlet = below;
  }
}
