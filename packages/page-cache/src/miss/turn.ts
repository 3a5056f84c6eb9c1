import {
  beginRequest,
  type Found,
  type Lease,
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
async function prepareFetch(
  visit: Visit,
  miss: Pick<Fetch, 'address' | 'found' | 'policy' | 'lease'>,
  parent: Scope,
  ownTags: readonly string[],
): Promise<Fetch> {
  const { core, options } = visit.settings;
  const scope = new Scope({ kind: 'page', core, parent, inherit: options.inherit });
  scope.declare(miss.policy);
  for (const key of ownTags) scope.basis.addTag(core, key);
  for (const [id, value] of miss.address.varied.factors) scope.basis.addFactor(id, value);
  if (scope.basis.samples.size > 0) await scope.basis.sampled();
  return { scope, ...miss };
}

/** Waits while another request makes the page: until that is a hit, or it is this one's turn. */
export async function awaitTurn(visit: Visit, address: PageAddress, first: Found<PageMeta>): Promise<Step> {
  const { req, res, settings } = visit;
  const { core } = settings;
  if (visit.wishes.onlyIfCached) return ONLY_IF_CACHED;
  if (visit.wishes.noStore) return NO_STORE;
  if (req.method === 'HEAD' && !candidateIn(visit, first)) return HEAD;
  const parent = await beginRequest(req, res, core);
  const policy: Policy = await parent.run(() => visit.policy());
  const ownTags = purgeTags(visit, address);
  const own = visit.errand?.lease ?? (goesAlone(visit, first) ? core.flights.alone().lease : undefined);
  if (own) return prepareFetch(visit, { address, found: first, policy, lease: own }, parent, ownTags);
  let found = first;
  const turn = await core.flights.enter({
    key: () => found.key,
    tagKeys: [...core.tagKeysOf(policy), ...ownTags],
    scope: parent,
    storeFailed: found.state === 'failed',
    lookAgain: () => then(lookUp(visit, address), (again) => hitIn(visit, address, (found = again))),
  });
  if (turn.kind === 'hit') return { hit: turn.hit };
  // A page's lease never ends as `unstored` or `failed`: what is not stored is not shared.
  const { lease } = turn as { lease: Lease };
  return prepareFetch(visit, { address, found, policy, lease }, parent, ownTags);
}
