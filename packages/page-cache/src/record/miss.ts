import {
  all,
  type Core,
  type Found,
  keepDeclarations,
  type Lease,
  type MaybePromise,
  type Policy,
  Scope,
  then,
} from '@x/cache-core/internal';
import {
  type DeclaredKey,
  EntryInputs,
  learnSlowKeyFunctions,
  pathOf,
  queryOf,
} from '@x/cache-core/internal/web';
import type { PageMeta } from '../page/page.js';
import { urlTags } from '../page/url-tags.js';
import type { PageAddress } from '../request/lookup.js';
import type { PageRequest } from '../request/page-request.js';

/** A miss that holds the lease, and so runs the handler. */
export interface Fetch {
  readonly address: PageAddress;
  readonly found: Found<PageMeta>;
  readonly policy: Policy;
  readonly lease: Lease;
  /** The page's own scope, with its dependencies sampled. */
  readonly scope: Scope;
}

export function purgeTags({ settings, req }: PageRequest, { origin }: PageAddress): string[] {
  const hosts = origin.forwardedHost ? [origin.host, origin.forwardedHost] : [origin.host];
  const path = settings.options.varyByRoute === false ? undefined : pathOf(req);
  const query = path === undefined || settings.keepsParam ? undefined : queryOf(req);
  return urlTags(settings.core, hosts, { path, query });
}

/** Opens the page's scope under a lease, with all that the page is known to depend on. */
export function prepareFetch(
  request: PageRequest,
  miss: Omit<Fetch, 'scope'>,
  parent: Scope,
  ownTags: readonly string[],
): MaybePromise<Fetch> {
  const { core, options } = request.settings;
  const scope = new Scope({ kind: 'page', cache: core, parent, inherit: options.inherit });
  scope.declare(miss.policy);
  keepDeclarations(scope, miss.found);
  for (const key of ownTags) scope.dependencies.addTag(core, key);
  for (const [id, value] of miss.address.varied.factors) scope.dependencies.addFactor(id, value);
  const { inputs } = miss.address;
  const ready = [
    scope.dependencies.sampled(),
    inputs && learnSlowKeyFunctions(declaredKey(request), scope, inputs),
  ];
  return then(all(ready), () => ({ scope, ...miss }));
}

const declaredKey = ({ settings: { core, options } }: PageRequest): DeclaredKey & { cache: Core } => ({
  cache: core,
  functions: [options.variations],
});

/** Starts to record what the page reads of the request, if its mode tracks that. */
export function recordInputs(request: PageRequest, { scope, address }: Fetch): EntryInputs | undefined {
  const name = request.settings.options.shared === true ? 'shared page' : 'page';
  return (
    address.inputs &&
    new EntryInputs(scope, { reader: address.inputs, name, key: address.key, ...declaredKey(request) })
  );
}
