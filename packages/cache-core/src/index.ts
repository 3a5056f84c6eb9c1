export type { Cache, LoaderContext } from './cache.js';
export type { CacheOptions } from './cache-options.js';
export { createCache } from './create-cache.js';
export type { CacheEvents, CacheStats, CacheWarning, EntryEvent, InvalidateEvent } from './events.js';
export type { Key, Level } from './keys/keyspace.js';
export type { Duration } from './options/duration.js';
export type { EntryOptions } from './options/policy.js';
export type { Serializer } from './values/codec.js';

export { addDependency, addTags, limitDuration, uncacheable } from './scope/declarations.js';
export { type Middleware, requestScope } from './scope/request-scope.js';

export {
  chainedDependency,
  expressionDependency,
  globalStateDependency,
  tagDependency,
} from './dependencies/basic.js';
export type { Dependency, DependencyOptions } from './dependencies/dependency.js';
export {
  directoryDependency,
  type DirectoryDependencyOptions,
  fileDependency,
} from './dependencies/files.js';

export { fileStore, type FileStoreOptions } from './stores/file/file-store.js';
export { memoryStore, type MemoryStoreOptions } from './stores/memory.js';
export { nullStore } from './stores/null.js';
export type { PrunableStore } from './stores/pruning.js';
export { requestStore } from './stores/request.js';
export { tieredStore, type TieredStoreOptions } from './stores/tiered/tiered-store.js';
export type { Store, StoreItem, StoreSwap, StoreUsage } from './stores/store.js';
