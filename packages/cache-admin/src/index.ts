import { joinRelease } from '@x/cache-core/internal';

export { cacheDashboard, type CacheDashboardOptions } from './dashboard/dashboard.js';
export { cacheMetrics, type CacheMetricsOptions } from './metrics/metrics.js';
export type { CommandConfig } from './cli/config.js';

// eslint-disable-next-line @typescript-eslint/no-require-imports -- it lies outside the compiler's root
joinRelease(require('../package.json'));
