/** A plain miss has no reason in `Cache-Status`. */
export const NO_COPY = '';

/** A path that `only` or `except` leaves out. That is no finding, so the dashboard passes over it. */
export const LEFT_OUT = 'path';

/** The reasons of `Cache-Status`, for someone who hasn't read the manual. */
const EXPLANATIONS = new Map(
  Object.entries({
    [NO_COPY]: 'The page was new, expired or invalidated.',

    cookie: 'See shared, varyBySession or ignoreCookies.',
    authorization: 'A credential header. See shared or varyBySession.',
    user: 'req.user is set. See shared or varyBySession.',
    'no-session': 'Credentials, but no session to vary by.',
    method: 'The method is not in methods.',
    body: 'The request has a body that is not in the key.',
    url: 'The URL or host is odd, or too long.',
    head: 'A HEAD request brings no body to store.',
    disabled: 'Caching is switched off.',
    factor: 'A varyBy function failed.',
    precondition: 'If-Match and If-Unmodified-Since are for the handler.',
    'request-no-store': "The request's Cache-Control says no-store.",

    status: 'The status is not in statuses.',
    private: "The response's Cache-Control says so.",
    'no-store': "The response's Cache-Control says so.",
    'no-cache': "The response's Cache-Control says so.",
    'no-freshness': 'The response states no lifetime that a shared cache can use.',
    'other-validator': 'A 304 named another version of the page.',
    'set-cookie': 'The response sets a cookie.',
    vary: 'The response says Vary: *.',
    nonce: 'The page holds a CSP nonce. Print it in a hole.',
    stream: 'The response is an endless stream.',
    trailer: 'The response has trailers.',
    aborted: 'The client left before the end.',
    incomplete: 'The body was broken off.',
    transformed: 'Other middleware rewrote the response.',
    cancelled: 'beforeCacheResponse answered false.',
    'too-large': 'Past maxBodySize, or too large for the store.',

    'leak-guard': 'It read the user, session or cookies outside a hole.',
    'late-user': 'req.user was set after the lookup.',
    'new-session': 'It varies by session, for a guest who got no cookie.',
    'lost-context': 'The handler lost its async context.',
    'inner-variations': 'A fragment in it has a variations function. See varyBy.',
    'factor-changed': 'What it varies by changed during the request.',
    'hole-error': 'A hole failed.',
    'hole-in-header': 'A hole was put in a header.',
    'too-many-holes': 'It has too many holes.',
    'too-many-tags': 'It rests on too many tags.',
    'too-many-variants': 'The URL has too many variants.',
    uncacheable: 'The app called uncacheable().',
    transaction: 'It was built from rows read in a transaction.',
    'connection-settings': 'A pooled connection has a search path or role of its own.',
    unkeyable: "The query's bindings or options are not plain data.",
    invalidated: 'Its data changed while it was being made.',
    superseded: 'A newer copy was stored first.',
    expired: 'Something inside it had expired already.',
    dependency: 'A dependency could not be checked.',
    'other-cache': "It rests on another cache, which this one can't check.",
    'store-error': 'The store failed.',
    error: "Something failed. See the cache's error events.",
  }),
);

/** Gives a function that explains each reason the first time that it is asked. */
export function explainOnce(): (reason: string) => string | undefined {
  const explained = new Set<string>();
  return (reason) => {
    if (explained.has(reason)) return undefined;
    explained.add(reason);
    return EXPLANATIONS.get(reason);
  };
}
