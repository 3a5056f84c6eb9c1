export { cacheDashboard, type CacheDashboardOptions } from './dashboard/dashboard.js';
export { cacheMetrics, type CacheMetricsOptions } from './metrics/metrics.js';
export type { CommandConfig } from './config.js';
