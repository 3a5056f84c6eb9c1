import {
  type Entry,
  type Found,
  type Lease,
  type MaybePromise,
  type Policy,
  type Refusal,
  type Scope,
  then,
} from '@x/cache-core/internal';
import type { CacheStatus } from '../cache-status.js';
import type { PageMeta } from '../page/page.js';
import type { Visit } from '../visit.js';
import type { PageAddress } from './address.js';

export type Hit = Found<PageMeta> & {
  readonly entry: Entry<PageMeta>;
  /** For `Cache-Status`, unless it is a plain hit. */
  readonly report?: CacheStatus;
};

/** A miss whose turn it is to run the handler. */
export interface Fetch {
  readonly address: PageAddress;
  readonly found: Found<PageMeta>;
  readonly policy: Policy;
  readonly lease: Lease;
  /** The page's own scope, with its dependencies sampled. */
  readonly scope: Scope;
}

/** What is to be done with a request: replay a page, run the handler and store one, or bypass the cache. */
export type Step = { readonly hit: Hit } | Fetch | Refusal;

/** On a store in memory it answers at once. */
export function lookUp(visit: Visit, address: PageAddress): MaybePromise<Found<PageMeta>> {
  const { core, options, probes } = visit.settings;
  // An entry only names its dependencies, so they must be known before it can be checked.
  const known =
    typeof options.dependency === 'function'
      ? then(visit.policy(), ({ dependency }) => dependency.probes)
      : probes;
  return then(known, (learnt) => {
    core.sampler.learn(learnt);
    const found = core.variants.find<PageMeta>([address], visit.context);
    return then(found, (answers) => answers[0] as Found<PageMeta>);
  });
}
