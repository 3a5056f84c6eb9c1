// What the packages of x-cache share. It is outside the compatibility promise: don't import it in an app.

export { aCache, Core, coreOf, coreUsedBy, noteCoreUsedBy } from './cache/core.js';
export { type DependencyParts, partsOf } from './dependencies/dependency.js';
export { aKnex, type DatabaseClient, dialectOf, identityOf, poolOf } from './dependencies/sql/client.js';
export {
  AS_TEXT,
  asOwnStatement,
  isDiscarded,
  isOwnStatement,
  parsingOf,
  PLAIN_ROWS,
} from './dependencies/sql/drivers.js';
export { type Identity, PoolIdentity } from './dependencies/sql/identity.js';
export {
  EVERY_SCHEMA,
  type Location,
  readName,
  schemasIn,
  type SearchPath,
} from './dependencies/sql/location.js';
export type { Dialect, SqlPool } from './dependencies/sql/pool.js';
export { settingsNamedIn } from './dependencies/sql/settings.js';
export { inspect } from './engine/inspect.js';
export { Lease } from './engine/lease.js';
export { LoadGuard, type Loading } from './engine/load-guard.js';
export { causeOfMiss } from './engine/miss-cause.js';
export {
  dependenciesOf,
  type Found,
  INPUT,
  isInput,
  keepDeclarations,
  PRESENT_NAMES,
  withDeclarations,
  withinWindow,
} from './engine/reader.js';
export { RecentHits } from './engine/recent-hits.js';
export {
  conclude,
  type Flight,
  outcomeOf,
  type Retrieval,
  retrieve,
  type Reuse,
  reuseUnder,
} from './engine/retrieve.js';
export { entryOf, type Lifetime, type Stamped, validateAndStamp } from './engine/stamp.js';
export type { Address, Saved } from './engine/variants.js';
export {
  aBoolean,
  aFunction,
  aName,
  checkOptions,
  checkValue,
  describe,
  either,
  isObject,
  listOf,
  names,
  oneOf,
  required,
  rule,
  type Rule,
  type Rules,
} from './foundation/check.js';
export { within } from './foundation/deadline.js';
export { aDuration, aTimeout, spanOf } from './foundation/duration.js';
export { asError, Events } from './foundation/events.js';
export { LIMITS } from './foundation/limits.js';
export { all, attempt, isPending, type MaybePromise, then } from './foundation/maybe.js';
export { Memo } from './foundation/memo.js';
export { requireOf } from './foundation/peers.js';
export { processWide, tick } from './foundation/process-wide.js';
export { randomId } from './foundation/random-id.js';
export {
  explain,
  isRefusal,
  type Reason,
  REASONS,
  type Refusal,
  type StaleReason,
} from './foundation/reasons.js';
export { RecentKeys } from './foundation/recent-keys.js';
export { joinRelease } from './foundation/release.js';
export { aSize, bytesOf } from './foundation/size.js';
export { warnIgnored, warnOfSurplus } from './foundation/surplus.js';
export { tagList } from './foundation/tags.js';
export { generationKey } from './invalidation/generations.js';
export { Purger } from './invalidation/purger.js';
export type { RowTags } from './invalidation/row-tags.js';
export { keysOfPage, surrogateKey } from './invalidation/surrogate-keys.js';
export { refreshWatermarks } from './invalidation/watermarks.js';
export { dependOn } from './scope/declarations.js';
export { DependencySet } from './scope/dependency-set.js';
export {
  ENTRY_RULES,
  type EntryArguments,
  entryOptionsOf,
  type Policy,
  policyOf,
  tagKeysOf,
} from './scope/policy.js';
export {
  beginRequest,
  contextOf,
  continueIn,
  isUnwatched,
  RequestContext,
  scopeOf,
  unwatched,
} from './scope/request.js';
export {
  currentScope,
  declareIn,
  hasLostContext,
  runDetached,
  runningScope,
  runOutside,
  Scope,
} from './scope/scope.js';
export { canonical, fingerprint } from './storage/canonical.js';
export { ifStoreFails, StoreError } from './storage/guarded-store.js';
export { addToList, type Listed, listIn, quietRecords } from './storage/notes.js';
export { type Entry, NEVER, type Payload } from './storage/records.js';
export { deserializePlain, serializePlain, structuredCodec } from './values/codec.js';
export { getOrSet } from './values/get-or-set.js';
export { ValueRepository } from './values/repository.js';

// A re-export is a getter in a slow table, and a hit goes through a hundred. Plain fields can be inlined.
Object.assign(module, { exports: Object.fromEntries(Object.entries(module.exports as object)) });
