export type { Cache, LoaderContext } from './cache/cache.js';
export type { CacheOptions } from './cache/options.js';
export type { Inspection } from './engine/inspect.js';
export type { Cdn } from './invalidation/cdn.js';
export { createCache } from './cache/create-cache.js';
export type {
  CacheEvents,
  CacheStats,
  CacheWarning,
  EntryEvent,
  InvalidateEvent,
  Key,
  Level,
  MismatchEvent,
  MissCause,
  MissEvent,
} from './foundation/events.js';

export type { Duration } from './foundation/duration.js';
export type { EntryOptions } from './scope/policy.js';
export type { Serializer } from './values/codec.js';
export type { ValueType } from './values/types.js';
export type { Factors } from './web/factors.js';

export { addDependency, addTags, limitDuration, uncacheable } from './scope/declarations.js';
export { trackLoader } from './scope/loader.js';
export { type Middleware, requestScope } from './scope/request.js';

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
export type { Store, StoreItem, StoreSwap, StoreUsage } from './storage/store.js';
