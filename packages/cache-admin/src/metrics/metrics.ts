import type { Cache } from '@x/cache-core';
import {
  checkOptions,
  coreOf,
  isObject,
  isPending,
  required,
  rule,
  warnOfSurplus,
} from '@x/cache-core/internal';
import type * as PromClient from 'prom-client';
import { tallyLevels } from '../common/level-tally.js';
import { type CacheSelection, selectedCaches, SELECTION_RULES } from '../common/named-caches.js';
import { statusOf, type StoreStatus } from '../common/store-status.js';
import { type MetricDefinition, METRICS, type Source } from './catalogue.js';

export interface CacheMetricsOptions extends CacheSelection {
  /** A prom-client `Registry`, such as its default one, `register`. Required. */
  registry: { registerMetric(metric: never): void };
}

const OWNER = 'cacheMetrics()';
const aRegistry = rule(
  'a prom-client Registry',
  (value) => isObject(value) && typeof value.registerMetric === 'function',
);

function loadPromClient(): typeof PromClient {
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- an optional peer, loaded on use
    return require('prom-client') as typeof PromClient;
  } catch (cause) {
    throw new Error(`${OWNER} needs the prom-client package: npm install prom-client`, { cause });
  }
}

function sourceOf(cache: Cache): Source {
  const core = coreOf(cache);
  // The gauges of one scrape are collected together, and share one status check of the store.
  let asking: Promise<StoreStatus> | undefined;
  const status = (): Promise<StoreStatus> => (asking ??= statusOf(core).finally(() => (asking = undefined)));
  return { core, levels: tallyLevels(core), status };
}

function metricOf(name: string, definition: MetricDefinition, sources: Map<string, Source>): object {
  const { type, help, labelNames, aggregator, read } = definition;
  const metric: PromClient.Counter | PromClient.Gauge = new (loadPromClient()[type])({
    name,
    help,
    labelNames: ['cache', ...labelNames],
    registers: [],
    aggregator,
    async collect() {
      const samples = await Promise.all(Array.from(sources.values(), read));
      metric.reset();
      [...sources.keys()].forEach((cache, index) => {
        for (const [labels, value] of samples[index] ?? []) {
          if (value !== undefined) metric.inc({ cache, ...labels }, value);
        }
      });
    },
  });
  return metric;
}

/**
 * Adds the caches' metrics to a prom-client registry. Call it once for each registry, with all of the caches.
 *
 * @example
 * cacheMetrics({ cache, registry: register });
 */
export function cacheMetrics(options: CacheMetricsOptions): void {
  warnOfSurplus('cacheMetrics()', arguments, 1);
  checkOptions(OWNER, options, { ...SELECTION_RULES, registry: required(aRegistry) });
  // Earlier versions would never call `collect`, and so report no values.
  if (!isPending<string>(new (loadPromClient().Registry)().metrics()))
    throw new Error(`${OWNER} needs prom-client 13 or later`);
  const sources = new Map(selectedCaches(OWNER, options).map(([name, cache]) => [name, sourceOf(cache)]));
  for (const [name, definition] of Object.entries(METRICS)) {
    options.registry.registerMetric(metricOf(name, definition, sources) as never);
  }
}
