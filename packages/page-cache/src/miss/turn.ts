import {
  beginRequest,
  type Found,
  type Lease,
  type MaybePromise,
  type Policy,
  queryOf,
  pathOf,
  type Refusal,
  Scope,
  then,
} from '@x/cache-core/internal';
import type { PageMeta } from '../page/page.js';
import { urlTags } from '../purge.js';
import type { PageAddress } from '../request/address.js';
import { type Fetch, lookUp, type Step } from '../request/lookup.js';
import { candidateIn, goesAlone, hitIn } from '../stale/reuse.js';
import type { Visit } from '../visit.js';

/** A response to HEAD has no body to store, so nobody should wait for it. */
const HEAD: Refusal = { reason: 'head' };
const ONLY_IF_CACHED: Refusal = { reason: 'only-if-cached' };
const NO_STORE: Refusal = { reason: 'request-no-store' };

function purgeTags({ settings, req }: Visit, { origin }: PageAddress): string[] {
  const hosts = origin.forwardedHost ? [origin.host, origin.forwardedHost] : [origin.host];
  const path = settings.options.varyByRoute === false ? undefined : pathOf(req);
  const query = path === undefined || settings.keepsParam ? undefined : queryOf(req);
  return urlTags(settings.core, hosts, { path, query });
}

/** Opens the page's scope under a lease, with all that the page is known to rest on. */
function prepareFetch(
  visit: Visit,
  miss: Pick<Fetch, 'address' | 'found' | 'policy' | 'lease'>,
  parent: Scope,
  ownTags: readonly string[],
): MaybePromise<Fetch> {
  const { core, options } = visit.settings;
  const scope = new Scope({ kind: 'page', core, parent, inherit: options.inherit });
  scope.declare(miss.policy);
  for (const key of ownTags) scope.basis.addTag(core, key);
  for (const [id, value] of miss.address.varied.factors) scope.basis.addFactor(id, value);
  return then(scope.basis.sampled(), () => ({ scope, ...miss }));
}

function takeTurn(
  visit: Visit,
  address: PageAddress,
  first: Found<PageMeta>,
  parent: Scope,
  policy: Policy,
): MaybePromise<Step> {
  const { core } = visit.settings;
  const ownTags = purgeTags(visit, address);
  const own = visit.errand?.lease ?? (goesAlone(visit, first) ? core.flights.alone().lease : undefined);
  if (own) return prepareFetch(visit, { address, found: first, policy, lease: own }, parent, ownTags);
  let found = first;
  const entering = core.flights.enter({
    key: () => found.key,
    tagKeys: [...core.tagKeysOf(policy), ...ownTags],
    scope: parent,
    storeFailed: found.state === 'failed',
    lookAgain: () => then(lookUp(visit, address), (again) => hitIn(visit, address, (found = again))),
  });
  return then(entering, (turn): MaybePromise<Step> => {
    if (turn.kind === 'hit') return { hit: turn.hit };
    // A page's lease never ends as `unstored` or `failed`: what is not stored is not shared.
    const { lease } = turn as { lease: Lease };
    return prepareFetch(visit, { address, found, policy, lease }, parent, ownTags);
  });
}

/** Waits while another request makes the page: until that is a hit, or it is this one's turn. */
export function awaitTurn(visit: Visit, address: PageAddress, first: Found<PageMeta>): MaybePromise<Step> {
  const { req, res, settings } = visit;
  if (visit.wishes.onlyIfCached) return ONLY_IF_CACHED;
  if (visit.wishes.noStore) return NO_STORE;
  if (req.method === 'HEAD' && !candidateIn(visit, first)) return HEAD;
  return then(beginRequest(req, res, settings.core), (parent) => {
    const resolving = parent.run(() => visit.policy());
    return then(resolving, (policy) => takeTurn(visit, address, first, parent, policy));
  });
}
