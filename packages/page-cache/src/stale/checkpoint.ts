import type { IncomingHttpHeaders } from 'node:http';
import {
  type Conditions,
  headerSnapshot,
  hideConditions,
  type MaybePromise,
  type Output,
  then,
} from '@x/cache-core/internal';
import { sendPage, undoHead } from '../hit/replay.js';
import { representationFor } from '../hit/representation.js';
import { appHeaders, type Headers } from '../miss/head.js';
import type { Page } from '../page/page.js';
import type { Hit } from '../request/lookup.js';
import type { Visit } from '../visit.js';

/** The stored page, the request and the response, as they were before the handler ran. */
export class Checkpoint {
  readonly requestHeaders: IncomingHttpHeaders;
  readonly requestTime = Date.now();
  /** What earlier middleware had set. */
  readonly earlier: Headers;
  private readonly allHeaders: Headers;

  /** `direct` leads to the visitor, round the cache's recording and all later middleware. */
  constructor(
    private readonly visit: Visit,
    readonly hit: Hit,
    private readonly conditions: Conditions | undefined,
    private readonly direct: Output,
  ) {
    this.requestHeaders = { ...visit.req.headers };
    this.earlier = appHeaders(visit.res);
    this.allHeaders = headerSnapshot(visit.res);
  }

  /** Puts the visitor's own conditions back in place of ours. */
  restoreRequest(): void {
    hideConditions(this.visit.req);
    Object.assign(this.visit.req.headers, this.conditions);
  }

  /** Takes back the handler's head, and sends the body of `stored` under the head of `shown`. Answers its bodies. */
  sendInstead(stored: Hit, shown: Hit): MaybePromise<Page> {
    const { visit } = this;
    visit.outlet = this.direct;
    return then(representationFor(visit, stored), (chosen) => {
      this.restoreRequest();
      if (!visit.res.headersSent) undoHead(visit.res, this.allHeaders);
      return then(sendPage(visit, shown, chosen), () => chosen.page);
    });
  }
}
