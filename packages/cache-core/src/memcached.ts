export { memcachedStore } from './stores/memcached/memcached-store.js';
export type { MemcachedServer, MemcachedStoreOptions } from './stores/memcached/options.js';
