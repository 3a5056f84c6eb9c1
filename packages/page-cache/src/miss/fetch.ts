import { conditionsOf, continueIn, guardScope, interceptHere, onFinalHeaders } from '@x/cache-core/internal';
import { proceed } from '../request/bypass.js';
import type { Fetch } from '../request/lookup.js';
import { Checkpoint } from '../stale/checkpoint.js';
import { candidateIn } from '../stale/reuse.js';
import { Standby } from '../stale/standby.js';
import type { Visit } from '../visit.js';
import { Capture } from './capture.js';
import { Recording } from './recording.js';

const AFTER_BROWSER_POLICIES = 3;

/** Runs the handler in the page's scope, and stores its response if that may be shared. */
export function fetchPage(visit: Visit, fetch: Fetch): void {
  const { req, res } = visit;
  const { scope, lease } = fetch;
  // While it waited, the client may have left, or a time-out middleware answered.
  if (res.headersSent || res.destroyed) {
    lease.end({ kind: 'retry' });
    return proceed(visit);
  }
  const stored = candidateIn(visit, fetch.found);
  const conditions = conditionsOf(req);
  const recording = new Recording(visit, fetch, stored !== undefined);
  let standby: Standby | undefined;
  interceptHere(res, (below) => {
    const capture = new Capture(res, recording, below);
    if (!stored) return capture;
    return (standby = new Standby(
      visit,
      fetch,
      new Checkpoint(visit, stored, conditions, below),
      recording,
      capture,
    ));
  });
  onFinalHeaders(res, () => recording.judgeHead(), AFTER_BROWSER_POLICIES);
  res.on('close', () => recording.closed());
  const giveWay = (): void => {
    recording.giveWay();
    standby?.giveWay();
  };
  visit.giveWay = giveWay;
  const { shared, leakGuard = true, variations, varyBySession } = visit.settings.options;
  if (shared && leakGuard) guardScope(scope, { name: 'shared page', variations, varyBySession });
  lease.begin(scope);
  continueIn(req, scope);
  scope.run(visit.next);
}
