import type { Level } from '@x/cache-core';
import type { Core } from '@x/cache-core/internal';
import { LEVELS, type LevelTally } from '../common/level-tally.js';
import type { StoreStatus } from '../common/store-status.js';

/** One cache, as the metrics read it. */
export interface Source {
  readonly core: Core;
  readonly levels: Record<Level, LevelTally>;
  status(): Promise<StoreStatus>;
}

type Sample = readonly [labels: Record<string, string>, value: number | undefined];

export interface MetricDefinition {
  readonly type: 'Counter' | 'Gauge';
  readonly help: string;
  /** Besides `cache`. Each has a fixed set of values: none is a key, a tag or a URL. */
  readonly labelNames: readonly string[];
  /** How prom-client joins the figures of a cluster's workers. */
  readonly aggregator: 'sum' | 'min' | 'max';
  read(source: Source): Sample[] | Promise<Sample[]>;
}

const total = (help: string, read: (source: Source) => number): MetricDefinition => ({
  type: 'Counter',
  help,
  aggregator: 'sum',
  labelNames: [],
  read: (source) => [[{}, read(source)]],
});

const byLevel = (help: string, read: (source: Source, level: Level) => number): MetricDefinition => ({
  type: 'Counter',
  help,
  aggregator: 'sum',
  labelNames: ['level'],
  read: (source) => LEVELS.map((level) => [{ level }, read(source, level)]),
});

const byReason = (
  help: string,
  kind: 'causes' | 'bypasses' | 'refusals',
  label = 'reason',
): MetricDefinition => ({
  type: 'Counter',
  help,
  aggregator: 'sum',
  labelNames: ['level', label],
  read: ({ levels }) =>
    LEVELS.flatMap((level) =>
      levels[level][kind].list().map(([reason, count]): Sample => [{ level, [label]: reason }, count]),
    ),
});

// Workers that share a store each report all of it, so its figures are not summed.
const ofStore = (
  help: string,
  read: (status: StoreStatus, core: Core) => number | undefined,
  aggregator: MetricDefinition['aggregator'] = 'max',
): MetricDefinition => ({
  type: 'Gauge',
  help,
  aggregator,
  labelNames: ['store'],
  read: async ({ core, status }) => [[{ store: core.storeName }, read(await status(), core)]],
});

const counted =
  (name: 'hits' | 'misses' | 'sets') =>
  ({ core }: Source, level: Level): number =>
    core.events.stats().levels[level][name];

export const METRICS: Record<string, MetricDefinition> = {
  x_cache_hits_total: byLevel('Lookups that were answered from the cache.', counted('hits')),
  x_cache_stale_hits_total: byLevel(
    'Hits on an expired entry, within its stale window.',
    ({ levels }, level) => levels[level].staleHits,
  ),
  x_cache_misses_total: byLevel('Lookups that found nothing to serve.', counted('misses')),
  x_cache_miss_causes_total: byReason('Misses, by their cause.', 'causes', 'cause'),
  x_cache_shadow_hits_total: total(
    'Page hits that shadow mode counted, but did not serve.',
    ({ levels }) => levels.page.shadowHits,
  ),
  x_cache_comparisons_total: total(
    'Stored pages that were compared with a fresh response.',
    ({ levels }) => levels.page.comparisons,
  ),
  x_cache_mismatches_total: total(
    'Comparisons that found a difference.',
    ({ levels }) => levels.page.mismatches,
  ),
  x_cache_sets_total: byLevel('Entries stored.', counted('sets')),
  x_cache_bypasses_total: byReason('Requests that went round the cache.', 'bypasses'),
  x_cache_refusals_total: byReason('Results that were not stored.', 'refusals'),
  x_cache_invalidations_total: total(
    'Invalidations, deletes, purges and flushes.',
    ({ core }) => core.events.stats().invalidations,
  ),
  x_cache_errors_total: total('Error events.', ({ core }) => core.events.stats().errors),
  x_cache_store_up: ofStore(
    '1 if the store answered a read during this scrape.',
    ({ health }) => Number(health !== 'down'),
    'min',
  ),
  x_cache_store_pending_invalidations: ofStore(
    'Failed invalidations that are still to be applied.',
    (_, { tagVersions }) => tagVersions.backlog.size,
    'sum',
  ),
  x_cache_store_items: ofStore('Items in the store, bookkeeping included.', ({ usage }) => usage.items),
  x_cache_store_bytes: ofStore('Bytes in the store.', ({ usage }) => usage.bytes),
  x_cache_store_max_bytes: ofStore('The most bytes that the store holds.', ({ usage }) => usage.maxBytes),
};
