/** What is known about one reason for which the cache was not used, or a result not stored. */
export interface ReasonFacts {
  /** The list in the manual that it belongs to. */
  readonly group: 'request' | 'headers' | 'body' | 'content' | 'shared-cache' | 'fragment' | 'data' | 'cdn';
  readonly cause: string;
  readonly fix?: string;
  /** The app's author may not have meant it, so a long run of it with no hit gives a warning. */
  readonly diagnosed?: true;
  /**
   * What it says about the next attempt. A `route` reason will probably hold again. An `attempt` reason
   * says nothing about the page, so a stored copy is kept.
   */
  readonly about?: 'route' | 'attempt';
}

const LET_THEM_IN =
  "To let such requests in, set `shared: 'auto'`; or else `shared: true`, or `varyBySession`.";
const SEE_ERRORS = "See the cache's `error` event.";

const forbiddenBy = (directive: string): ReasonFacts => ({
  group: 'headers',
  cause: `The response says \`Cache-Control: ${directive}\`.`,
  fix: 'Remove that where pages may be shared, or list the paths in `except`.',
  diagnosed: true,
  about: 'route',
});

// prettier-ignore
const TABLE = {
  cookie: { group: 'request', diagnosed: true,
    cause: 'The request has a cookie that may identify the visitor.',
    fix: `If express-session gives one to every visitor, set its \`saveUninitialized\` to false; \`req.flash()\` starts a session even so. If the cookie changes no page, list it in \`ignoreCookies\`. ${LET_THEM_IN}` },
  authorization: { group: 'request', diagnosed: true,
    cause: "The request has `Authorization`, an API key, a proxy's identity header or a TLS client certificate.",
    fix: `${LET_THEM_IN} With \`duration: 'headers'\`, send \`public\` or \`s-maxage\`.` },
  user: { group: 'request', diagnosed: true,
    cause: '`req.user` or `req.auth` says who the visitor is.',
    fix: LET_THEM_IN },
  'no-session': { group: 'request', diagnosed: true,
    cause: 'Under `varyBySession`, the request has credentials but no session.',
    fix: 'Mount the session middleware before the cache.' },
  path: { group: 'request',
    cause: '`only` or `except` leaves the path out.',
    fix: 'Change those options if it should be cached.' },
  method: { group: 'request',
    cause: 'The method is not in `methods`.',
    fix: 'That is right for a write. List a method that only reads in `methods`, with `variations`.' },
  body: { group: 'request',
    cause: 'The request is a GET with a body, or its body is not in the key.',
    fix: "Parse a POST's body before the cache." },
  precondition: { group: 'request',
    cause: 'The request has `If-Match` or `If-Unmodified-Since`, which are for the handler.',
    fix: 'None is needed: a client sends them to resume a download.' },
  url: { group: 'request',
    cause: 'The target is not a plain path, or the host or protocol is malformed.',
    fix: 'If real visitors cause it, check the `Host` and `X-Forwarded-*` headers that the proxy sends.' },
  unobserved: { group: 'request',
    cause: "The response is a stand-in for Node's, or its `writeHead` never calls Node's, so its final headers can't be seen.",
    fix: 'Serve the app with `node:http` or `node:http2`, or with an adapter that extends `ServerResponse`.' },
  disabled: { group: 'request',
    cause: '`enabled` is false, or the store is `nullStore()`.',
    fix: 'Change that if it should be cached.' },
  factor: { group: 'request',
    cause: 'A `varyBy` function failed.',
    fix: SEE_ERRORS },

  status: { group: 'headers', diagnosed: true,
    cause: "The response's status is not one that the `statuses` option lists. By default only 200 is stored.",
    fix: 'To store it too, list it there, as in `statuses: [200, 404]`.' },
  'not-modified': { group: 'headers', about: 'attempt',
    cause: "In shadow mode, the handler answered the request's conditions with a 304, which has no body to store.",
    fix: 'None is needed: without `shadow`, the cache asks the handler for the whole page.' },
  head: { group: 'headers',
    cause: 'A response to HEAD has no body to store. The first GET stores the page.',
    fix: 'None is needed.' },
  private: forbiddenBy('private'),
  'no-store': forbiddenBy('no-store'),
  'no-cache': forbiddenBy('no-cache'),
  'set-cookie': { group: 'headers', diagnosed: true,
    cause: 'The handler set a cookie; or earlier middleware did, and the page is neither `shared` nor per session.',
    fix: "If it is express-session's, set `saveUninitialized` to false, or `shared: 'auto'` where `req.flash()` starts a session for everyone. Set a CSRF cookie in a hole, and list a cookie that is the same for everyone in `cacheCookies`." },
  vary: { group: 'headers', diagnosed: true, about: 'route',
    cause: 'The response says `Vary: *`.',
    fix: 'Name the request headers that it depends on instead.' },
  'too-many-variants': { group: 'headers', diagnosed: true,
    cause: 'The URL has too many variants.',
    fix: 'Replace a `Vary` on `Cookie` or `User-Agent` with a factor.' },
  nonce: { group: 'headers', diagnosed: true, about: 'route',
    cause: 'The body holds the CSP nonce, or the policy was set after the cache.',
    fix: 'Set the policy before the cache, and print the nonce through a hole.' },
  stream: { group: 'headers', about: 'route',
    cause: 'The response is an endless stream.',
    fix: 'List its path in `except`.' },
  trailer: { group: 'headers',
    cause: 'The response has trailers.',
    fix: 'Send them as headers, or list the path in `except`.' },

  'too-large': { group: 'body', diagnosed: true, about: 'route',
    cause: 'The body is over `maxBodySize`, or more than the store takes.',
    fix: 'Raise `maxBodySize`, or the size of the store.' },
  aborted: { group: 'body', about: 'attempt',
    cause: 'The client left while it waited for the page, or the handler may have cut the page short on seeing it leave.',
    fix: 'If it keeps happening, make the handler faster, or look for a time-out in a proxy.' },
  incomplete: { group: 'body', about: 'attempt',
    cause: "The body doesn't have its declared length, or doesn't decode.",
    fix: 'Check the `Content-Length` and `Content-Encoding` that the handler sets.' },
  transformed: { group: 'body',
    cause: 'The page has holes, and later middleware rewrites its body.',
    fix: 'Mount that middleware before the cache.' },
  'hole-error': { group: 'body',
    cause: 'A hole threw.',
    fix: "See what the app's error handler got, or give the hole a `fallback`." },
  'hole-in-header': { group: 'body',
    cause: 'A hole was put into a header.',
    fix: 'Use holes only in the body.' },
  'too-many-holes': { group: 'body',
    cause: 'The response has more holes than the limit.',
    fix: 'Let one hole give a whole list.' },

  'late-user': { group: 'content', diagnosed: true,
    cause: '`req.user` or `req.auth` was set after the lookup.',
    fix: 'Mount authentication before the cache.' },
  'new-session': { group: 'content',
    cause: 'The page varies by session, for a guest who got no session cookie.',
    fix: 'Use `shared` for pages that guests may share.' },
  'leak-guard': { group: 'content',
    cause: 'A shared page or a fragment read the user, session or cookies outside a hole.',
    fix: "Use a hole, a factor, or `shared: 'auto'`." },
  'session-changed': { group: 'content', diagnosed: true, about: 'attempt', cause: 'It changed the session outside a hole, as by consuming a flash message. A hit would not.', fix: 'If that happens on every request, do it in a hole, or before the cache.' },
  'input-changed': { group: 'content', about: 'attempt', cause: 'Other code changed an input between two of its reads.',
    fix: 'If it keeps happening, give each request its own copy of that value, before the cache.' },
  'seen-once': { group: 'content', about: 'attempt', cause: 'It has many variants by input already, and this one has not been seen before.', fix: 'If an input never repeats, a warning names it.' },
  'input-too-large': { group: 'content', cause: 'It read more inputs than the limit, or one that is too large or deep, or whose getter threw.', fix: 'Read less, or list the input in `ignoreInputs`.' },
  'personal-text': { group: 'content', cause: "Its body holds the visitor's id, name, address or token, and no input accounts for that.", fix: 'Take the value from `req` or `res.locals`, or show it through a hole.' },
  'ignored-param': { group: 'content', cause: 'It repeats the value of a query parameter that its key leaves out.', fix: 'Keep that parameter out of its links, or put it in the key.' },
  'late-local': { group: 'content', cause: 'A local in `dynamicLocals` was set after the page cache, so a hit would lack it.', fix: 'Set it before the cache.' },
  'inner-variations': { group: 'content',
    cause: "A fragment in it varies by a function that can't be run again on a hit.",
    fix: 'Declare a factor, and use `varyBy`.' },
  'factor-changed': { group: 'content',
    cause: 'What it varies by changed after the lookup.',
    fix: 'Mount the middleware that the factor needs before the cache.' },
  'lost-context': { group: 'content',
    cause: "It was sent from a callback outside the request's async context, where the cache was in use.",
    fix: 'Wrap the callback in a promise, or in `AsyncResource.bind()`.' },
  'other-cache': { group: 'content',
    cause: "It used values or holes of another cache, which can't be asked on a hit.",
    fix: 'Use one cache for both.' },
  invalidated: { group: 'content', diagnosed: true, about: 'attempt',
    cause: 'Something that it depends on was invalidated while it was being made, or before it was asked for again.',
    fix: 'Look for a busy tag or table: leave it out with `ignoreTables` or `inherit: false`, or show that part through a hole.' },
  'history-gap': { group: 'content', diagnosed: true, about: 'attempt',
    cause: "The history of invalidations doesn't reach back to when it was begun, so the cache can't tell whether it is current. A later attempt needs no history.",
    fix: 'If it keeps happening, look for a tag that differs on every run, or a store that evicts tag records.' },
  'load-failed': { group: 'content', about: 'attempt',
    cause: "It went on after a `TimeoutError`, or after an error that is kept for `errorDuration` or was another caller's.",
    fix: "See the loader's error. The page is stored once the load succeeds." },
  uncacheable: { group: 'content',
    cause: 'The app called `uncacheable()`.',
    fix: 'Remove the call if the result may be shared.' },
  cancelled: { group: 'content',
    cause: '`beforeCacheResponse` gave `false`.',
    fix: 'Change the hook if the page should be stored.' },
  expired: { group: 'content', diagnosed: true, about: 'attempt',
    cause: 'Something in it had expired by the time it was complete.',
    fix: 'Look at `limitDuration()`, and for stale values.' },
  'too-many-tags': { group: 'content',
    cause: 'It depends on more tags, values and dependencies than the limit.',
    fix: 'Tag a list as a whole, not each of its items.' },
  superseded: { group: 'content', about: 'attempt',
    cause: 'A newer copy was stored first.',
    fix: 'None is needed.' },
  dependency: { group: 'content',
    cause: 'A dependency could not be checked.',
    fix: SEE_ERRORS },
  'store-error': { group: 'content', about: 'attempt',
    cause: 'The store failed.',
    fix: SEE_ERRORS },
  error: { group: 'content', about: 'attempt',
    cause: 'A function in the options, or a hook, failed.',
    fix: SEE_ERRORS },

  'no-freshness': { group: 'shared-cache', diagnosed: true,
    cause: 'The response states no lifetime, and none may be guessed; or it came expired, with no validator.',
    fix: 'Send `Cache-Control: max-age`, or give the cache a duration.' },
  'other-validator': { group: 'shared-cache',
    cause: "The handler's 304 had another `ETag` or `Last-Modified` than the stored page.",
    fix: "Answer 304 only if the request's conditions match." },
  'request-no-store': { group: 'shared-cache',
    cause: 'The request says `Cache-Control: no-store`.',
    fix: 'None is needed: the client chose that.' },
  'only-if-cached': { group: 'shared-cache',
    cause: 'The request says `Cache-Control: only-if-cached`, and no page is stored.',
    fix: 'None is needed: the client chose that.' },

  'key-too-large': { group: 'fragment',
    cause: "The fragment's id, variations or locals are past the limits of a key." },
  'too-deep': { group: 'fragment',
    cause: 'Fragments are nested deeper than the limit.' },
  'inside-itself': { group: 'fragment',
    cause: 'The fragment is inside one with the same id and variations.',
    fix: 'Give it variations of its own.' },

  undefined: { group: 'data',
    cause: 'The loader gave `undefined`.',
    fix: 'Give `null` for "nothing" that should be stored.' },
  unserialisable: { group: 'data',
    cause: "The result can't be serialised, or holds an instance that would not come back whole.",
    fix: 'Give plain data, or register the class in `types`.' },
  'per-request': { group: 'data',
    cause: 'The loader rendered a hole, or a fragment that varies by request.',
    fix: 'Cache that with `fragment()` instead.' },
  transaction: { group: 'data',
    cause: 'It was built from rows that were read in a transaction.' },
  'connection-settings': { group: 'data',
    cause: 'A pooled connection has a search path, role or other setting of its own.' },
  'unknown-identity': { group: 'data',
    cause: "The database didn't tell which server it is, or the value of a setting that the query may read." },
  'untracked-read': { group: 'data',
    cause: "It used data whose changes can't be followed, such as from a MongoDB secondary, or a DataLoader's value of unknown source.",
    fix: 'A warning names the read.' },
  unkeyable: { group: 'data',
    cause: "The query's bindings or options are not plain data." },

  'cdn-visitor': { group: 'cdn', cause: 'The request has credentials, or the page varies by session.' },
  'cdn-cookie': { group: 'cdn', cause: 'The response sets a cookie.', fix: "If it is express-session's, set `saveUninitialized` to false, and call `req.flash()` only for a visitor who has messages." },
  'cdn-private': { group: 'cdn', cause: 'The app marked the response `private`, `no-store` or `no-cache`.' },
  'cdn-hole': { group: 'cdn', cause: 'The page has a nonce or a dynamic local; or a hole that is deferred, gave its fallback, or is not `sameForGuests`.', fix: 'Declare `sameForGuests: true` on the holes of which that is true.' },
  'cdn-input': { group: 'cdn', cause: "The page depends on something that a CDN can't see, such as `req.ip` or what earlier middleware put in `res.locals`.", fix: 'A warning names it. If it is the same for all guests, list it in `cdn.ignoreInputs`.' },
  'cdn-vary': { group: 'cdn', cause: 'The page needs `Vary`, which this CDN ignores.', fix: 'If it is only for guests, add a rule there for credentials, and set `bypassesCredentials`.' },
  'cdn-dependency': { group: 'cdn', cause: "The page depends on something that only a lookup checks: a file, an expression, a query's sample, another cache, an earlier `httpCache`, or a factor that doesn't take the request.", fix: 'Use tags or tracked queries instead.' },
  'cdn-keys': { group: 'cdn', cause: "The page's keys don't fit the CDN's header.", fix: 'Give it fewer tags.' },
  'cdn-unfinished': { group: 'cdn', cause: 'The headers left before the page was complete and validated: it streamed, or `beforeCacheResponse` had yet to run.', fix: 'Nothing: the next hit is offered, unless it streams its holes.' },
  'cdn-outdated': { group: 'cdn', cause: 'The page was invalidated as it was being sent, was too slow to leave, or has less than a second to live.' },
  'cdn-untracked': { group: 'cdn', cause: "What the page reads is not known: it was stored without `cdn`, or the options have `leakGuard: false`, `duration: 'headers'`, `afterRestoreResponse` or a method with a body.", fix: 'After turning `cdn` on, flush the cache.' },
  'cdn-version': { group: 'cdn', cause: "A process of another `version` started later, or the store can't tell.", fix: 'If that process has gone, restart one of this version.' },
  'cdn-down': { group: 'cdn', cause: 'The last purge failed at every server.', fix: SEE_ERRORS },
} as const satisfies Record<string, ReasonFacts>;

/** The word for a reason in `Cache-Status`, in events and in a metric's label. */
export type Reason = keyof typeof TABLE;

/** Every reason. Warnings, the dashboard and the list in the manual take their words from here. */
export const REASONS: Readonly<Record<Reason, ReasonFacts>> = TABLE;

/** Why an expired entry is served. */
export type StaleReason = 'stale-while-revalidate' | 'stale-if-error' | 'max-stale';

/** The codes of the warnings that are not about one result. A refusal's warning has its reason as the code. */
export type WarningCode =
  | 'hidden-catalogue'
  | 'never-hits'
  | 'never-repeats'
  | 'dynamic-local'
  | 'late-hole'
  | 'blocked-script'
  | 'cluster'
  | 'ignored-argument'
  | 'zero-duration'
  | 'unrepeatable';

/** Why a result is not stored. */
export interface Refusal {
  readonly reason: Reason;
  /** If the app's author should hear of it: the cause and the fix. It is given as a warning, once. */
  readonly warning?: string;
}

export const isRefusal = (outcome: object): outcome is Refusal => 'reason' in outcome;

/** A reason's cause and fix as plain text. */
export function explain(reason: Reason): string {
  const { cause, fix } = REASONS[reason];
  return (fix ? `${cause} ${fix}` : cause).replaceAll('`', '');
}
