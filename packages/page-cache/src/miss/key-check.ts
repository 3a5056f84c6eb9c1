import {
  all,
  isRefusal,
  isSessionFactor,
  type MaybePromise,
  type Refusal,
  requestKey,
  then,
} from '@x/cache-core/internal';
import type { Fetch } from '../request/lookup.js';
import { isRead } from '../settings.js';
import type { Visit } from '../visit.js';

const KEY_CHANGED: Refusal = {
  reason: 'factor-changed',
  warning:
    'A page is not stored, because what it varies by changed after the lookup. Mount the middleware that its ' +
    'factors and variations need, such as a body parser, before the cache',
};

/** A key that was made before its inputs were set would be the same for everyone. */
export function keyHasChanged(
  { settings, req }: Visit,
  { address }: Fetch,
): MaybePromise<Refusal | undefined> {
  const { core, vary, credentials } = settings;
  const factors = [...address.varied.factors];
  return then(all(factors.map(([id]) => address.readFactor(id))), (values) => {
    const changed = factors.find(([, value], index) => values[index] !== value);
    if (changed) return isSessionFactor(changed[0]) ? { reason: KEY_CHANGED.reason } : KEY_CHANGED;
    // For a GET, variations may well read what routing changes, such as `req.params`.
    if (isRead(req.method)) return undefined;
    return then(requestKey(core, vary, req, credentials), (again) =>
      isRefusal(again) || again.text !== address.varied.text ? KEY_CHANGED : undefined,
    );
  });
}
