// What the packages of x-cache share. It is outside the compatibility promise: don't import it in an app.

export type { Core, HoleFunction } from './core.js';
export { aCache, coreOf, coreUsedBy, noteCoreUsedBy } from './core-of.js';
export * from './databases/client.js';
export * from './databases/identity.js';
export { within } from './deadline.js';
export * from './dependencies/dependency.js';
export * from './entries/found.js';
export * from './entries/seal.js';
export type { Address, FactorReader, Saved } from './entries/variants.js';
export { SUPERSEDED, TOO_LARGE } from './entries/writer.js';
export { type AllEvents, asError, type SkipEvent } from './events.js';
export type { Miss, Turn } from './flights/flights.js';
export type { Ending, Lease } from './flights/lease.js';
export * from './http/cache-control.js';
export { callKeyFunction, readForKey } from './guard/key-reads.js';
export { guardScope } from './guard/leak-guard.js';
export { LOGGED_IN, loggedInFactor, userOf } from './guard/logged-in.js';
export { unwatched } from './guard/tripwire.js';
export { RecentKeys } from './flights/recent-keys.js';
export { refreshMarks } from './invalidation/marks.js';
export * from './keys/canonical.js';
export { LIMITS } from './limits.js';
export { ifStoreFails, StoreError } from './link/guarded-store.js';
export * from './maybe.js';
export * from './options/check.js';
export * from './options/duration.js';
export * from './options/policy.js';
export * from './options/size.js';
export * from './options/tags.js';
export { processWide, tick } from './process-wide.js';
export { randomId } from './random-id.js';
export { type Entry, NEVER, type Payload } from './records/records.js';
export * from './scope/basis.js';
export { RequestContext } from './scope/request-context.js';
export { beginRequest, contextOf, continueIn, scopeOf } from './scope/request-scope.js';
export * from './scope/scope.js';
export { structuredCodec } from './values/codec.js';
export { getOrSet } from './values/get-or-set.js';
export type { Order } from './values/load.js';
export { Shelf } from './values/shelf.js';

export * from './http/browser-policy.js';
export * from './http/conditions.js';
export * from './http/credentials.js';
export * from './http/csp.js';
export { factorReader, headerFactor } from './http/factors.js';
export { type Raw, raw } from './http/holes/escape.js';
export { type Hole, holeNames, type Part, type Shell } from './http/holes/hole.js';
export * from './http/holes/holes.js';
export type { Pieces } from './http/holes/placements.js';
export * from './http/holes/shell.js';
export * from './http/own-headers.js';
export * from './http/path-filter.js';
export * from './http/request-key.js';
export * from './http/request-options.js';
export {
  beforeHeaders,
  type Done,
  interceptHere,
  onFinalHeaders,
  type Output,
  silence,
} from './http/response-patch.js';
export { isSessionFactor } from './http/sessions.js';
export * from './http/user-etag.js';
export * from './http/target.js';
export type { AppRequest, AppResponse } from './http/app-types.js';

// A re-export is a getter in a slow table, and a hit goes through a hundred. Plain fields can be inlined.
Object.assign(module, { exports: Object.fromEntries(Object.entries(module.exports as object)) });
