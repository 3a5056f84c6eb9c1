// What the packages of x-cache share for requests and responses. It is outside the compatibility promise: don't import it in an app.

export type { AppRequest, AppResponse } from './web/app-types.js';
export {
  AFTER_BROWSER_POLICIES,
  type BrowserPolicy,
  browserPolicyOf,
  isLasting,
  keepPrivate,
  privatePolicy,
  setBrowserPolicy,
} from './web/browser-policy.js';
export { type Directives, parseCacheControl } from './web/cache-control.js';
export {
  answerConditions,
  type Conditions,
  conditionsOf,
  hideConditions,
  isCurrent,
  isSameTag,
  isWeak,
  listedTags,
  makeNotModified,
  namesTag,
} from './web/conditions.js';
export {
  cookieName,
  credentialCookie,
  credentialRules,
  type CredentialRules,
  credentialsOf,
  isIdentified,
  nameMatcher,
  userIdOf,
  userOf,
} from './web/credentials.js';
export { cspNonces, noncesIn } from './web/csp.js';
export { factorNamed, factorReader, headerFactor } from './web/factors.js';
export { movableHoles } from './web/holes/deferral.js';
export { type HoleOptions, registerHoles, someHoles } from './web/holes/definitions.js';
export { raw, type Raw } from './web/holes/escape.js';
export type { Stage } from './web/holes/filling-output.js';
export { LOCAL_HOLE } from './web/holes/filling.js';
export {
  filledEtag,
  fillShell,
  type Hole,
  holeNames,
  type Part,
  type Shell,
  shellDigest,
  type StoredHoles,
} from './web/holes/hole.js';
export { hasHoles, holesOf, type HoleStream } from './web/holes/holes.js';
export type { Pieces } from './web/holes/placements.js';
export { EntryInputs, passInputsOutward } from './web/inputs/entry-inputs.js';
export { reduceInputs } from './web/inputs/guest-inputs.js';
export { asOwnHelper, noteTrackedDatabase } from './web/inputs/helpers.js';
export { type DeclaredKey, learnSlowKeyFunctions } from './web/inputs/leak-guard.js';
export { nameOfInput } from './web/inputs/paths.js';
export { InputReader } from './web/inputs/reader.js';
export { Recorder } from './web/inputs/recorder.js';
export { inputRules, type InputRules, someInputs } from './web/inputs/rules.js';
export {
  appHeader,
  appHeaders,
  headerSnapshot,
  type HeaderValue,
  linesOf,
  sameHeader,
  setOwnHeader,
} from './web/own-headers.js';
export { FILTER_RULES, type FilterOptions, pathFilter } from './web/path-filter.js';
export { checkFactors, NO_KEY, passOutward, requestKey, type RequestKey } from './web/request-key.js';
export {
  isEnabled,
  type PerRequest,
  policyFor,
  REQUEST_ENTRY_RULES,
  type RequestEntryOptions,
  VARY_RULES,
  type VaryOptions,
} from './web/request-options.js';
export {
  beforeHeaders,
  breakOff,
  checkObservable,
  type Done,
  interceptHere,
  onFinalHeaders,
  type Output,
  reasonPhraseOf,
  setStatus,
  silence,
  UNOBSERVED,
  watchHeaderHooks,
} from './web/response-patch.js';
export { isSessionFactor, variesBySession } from './web/sessions.js';
export {
  filterQuery,
  isRead,
  pathIn,
  pathOf,
  queryOf,
  rewrittenPathOf,
  routedQueryOf,
  routeOf,
  targetOf,
} from './web/target.js';
export { retagFor, tagForUser, userTextOf, visitorTextOf } from './web/user-etag.js';

// A re-export is a getter in a slow table, and a hit goes through a hundred. Plain fields can be inlined.
Object.assign(module, { exports: Object.fromEntries(Object.entries(module.exports as object)) });
