import type { ServerResponse } from 'node:http';
import { continueIn, unwatched } from '@x/cache-core/internal';
import {
  AFTER_BROWSER_POLICIES,
  conditionsOf,
  interceptHere,
  onFinalHeaders,
  type Output,
} from '@x/cache-core/internal/web';
import type { Offer } from '../cdn/offer.js';
import { Capture } from '../record/capture.js';
import { Comparison } from '../record/comparison.js';
import type { Fetch } from '../record/miss.js';
import { Recording } from '../record/recording.js';
import { Tap } from '../record/tap.js';
import type { PageRequest } from '../request/page-request.js';
import { candidateIn } from '../request/reuse.js';
import { proceed } from '../serve/bypass.js';
import { RevalidationHandler } from './handler.js';
import { RequestSnapshot } from './snapshot.js';

/** Not once the client has left, or a time-out middleware has answered. Over HTTP/2 only the socket tells. */
export const isAwaited = (res: ServerResponse): boolean =>
  !res.headersSent && !res.destroyed && !res.req.socket.destroyed;

/** Runs the handler in the page's scope, and stores its response if that may be shared. */
export function fetchPage(request: PageRequest, fetch: Fetch, offer: Offer | undefined): void {
  const { req, res } = request;
  const { scope, lease } = fetch;
  if (!isAwaited(res)) {
    lease.end({ kind: 'abandoned' });
    return proceed(request);
  }
  const stored = candidateIn(request, fetch.found);
  const conditions = conditionsOf(req);
  const { shadow } = request.settings.options;
  const comparison = stored && request.isVerified ? new Comparison(request, stored) : undefined;
  const recording = new Recording(request, fetch, stored !== undefined, comparison);
  let revalidating: RevalidationHandler | undefined;
  interceptHere(res, (earlier) => {
    const below = unwatchedOutput(earlier);
    if (shadow) return new Tap(res, recording, below);
    const capture = new Capture(res, recording, below);
    if (!stored || comparison) return capture;
    return (revalidating = new RevalidationHandler(
      request,
      fetch,
      new RequestSnapshot(request, stored, conditions, below),
      recording,
      capture,
    ));
  });
  comparison?.watch();
  onFinalHeaders(res, () => recording.onFinalHead(), AFTER_BROWSER_POLICIES);
  const yieldToInner = (): void => {
    recording.yieldToInner();
    revalidating?.yieldToInner();
    comparison?.cancel();
  };
  request.yieldToInner = yieldToInner;
  recording.watch();
  offer?.miss(fetch, () => recording.isOn);
  lease.begin(scope);
  continueIn(req, scope);
  scope.run(request.next);
}

/** Earlier middleware handles a hit's output too, so what it reads for that, as to save the session, is no input. */
function unwatchedOutput(below: Output): Output {
  return {
    head: () => unwatched(() => below.head()),
    flush: () => unwatched(() => below.flush()),
    write: (chunk, done) => unwatched(() => below.write(chunk, done)),
    end: (chunk, done) => unwatched(() => below.end(chunk, done)),
  };
}
