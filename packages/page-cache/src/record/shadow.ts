import { AFTER_BROWSER_POLICIES, onFinalHeaders } from '@x/cache-core/internal/web';
import { setCacheStatus } from '../page/cache-status.js';
import type { Hit } from '../request/lookup.js';
import type { PageRequest } from '../request/page-request.js';
import { proceed } from '../serve/bypass.js';
import { countHit } from '../serve/replay.js';
import { Comparison } from './comparison.js';

/**
 * What `shadow` does with a hit: counts it, runs the handler all the same, and compares the two. The page stays
 * as it is after a mismatch, so that each request that would have got a wrong answer is counted.
 */
export function shadowHit(request: PageRequest, hit: Hit): void {
  const { req, res } = request;
  countHit(request, hit);
  const comparison = req.method === 'HEAD' ? undefined : new Comparison(request, hit);
  comparison?.watch();
  let isInnermost = true;
  const yieldToInner = (): void => {
    isInnermost = false;
    comparison?.cancel();
  };
  request.yieldToInner = yieldToInner;
  const report = (): unknown => isInnermost && setCacheStatus(res, { fwd: 'bypass', detail: 'shadow' });
  onFinalHeaders(res, report, AFTER_BROWSER_POLICIES);
  proceed(request);
}
