import type { IncomingHttpHeaders } from 'node:http';
import { type MaybePromise, then } from '@x/cache-core/internal';
import {
  appHeaders,
  type Conditions,
  headerSnapshot,
  hideConditions,
  type Output,
} from '@x/cache-core/internal/web';
import type { Headers } from '../page/head.js';
import type { Page } from '../page/page.js';
import type { Hit } from '../request/lookup.js';
import type { PageRequest } from '../request/page-request.js';
import { representationFor, sendPage, undoHead } from '../serve/replay.js';

/** The stored page, the request and the response, as they were before the handler ran. */
export class RequestSnapshot {
  readonly requestHeaders: IncomingHttpHeaders;
  readonly requestTime = Date.now();
  /** What earlier middleware had set. */
  readonly earlier: Headers;
  private readonly allHeaders: Headers;

  /** `direct` writes to the client, skipping the recording and all later middleware. */
  constructor(
    private readonly request: PageRequest,
    readonly hit: Hit,
    private readonly conditions: Conditions | undefined,
    private readonly direct: Output,
  ) {
    this.requestHeaders = { ...request.req.headers };
    this.earlier = appHeaders(request.res);
    this.allHeaders = headerSnapshot(request.res);
  }

  /** Puts the visitor's own conditions back in place of ours. */
  restoreRequest(): void {
    hideConditions(this.request.req);
    Object.assign(this.request.req.headers, this.conditions);
  }

  /**
   * Discards the handler's head, and sends the body of `stored` under the head of `shown`. Returns the page
   * that was sent. When it can, it sends synchronously, before the handler's code can touch the response
   * again.
   */
  sendInstead(stored: Hit, shown: Hit): MaybePromise<Page> {
    const { request } = this;
    request.directOutput = this.direct;
    return then(representationFor(request, stored), (chosen) => {
      this.restoreRequest();
      if (!request.res.headersSent) undoHead(request.res, this.allHeaders);
      return then(sendPage(request, shown, chosen), () => chosen.page);
    });
  }
}
