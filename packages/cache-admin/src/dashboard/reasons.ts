/** The reasons of `Cache-Status`, for someone who hasn't read the manual. */
const EXPLANATIONS = new Map(
  Object.entries({
    'no-copy': 'New, expired or invalidated.',
    cookie: 'The request has a cookie. See shared, varyBySession and ignoreCookies.',
    authorization: 'The request has a credential header. See shared and varyBySession.',
    user: 'The request has a user. See shared and varyBySession.',
    'no-session': 'The request has credentials, but no session to vary by.',
    invalidated: 'Its data changed while it was being made.',
    superseded: 'A newer copy was stored first.',
    uncacheable: 'The app called uncacheable().',
    disabled: 'Caching is switched off.',
    expired: 'Something inside it had expired already.',
    dependency: 'A dependency could not be checked.',
    'other-cache': 'It rests on another cache, which this one cannot check.',
    'store-error': 'The store failed.',
    'too-large': 'It is past maxBodySize, or too large for the store.',
    'too-many-tags': 'It rests on too many tags.',
    'too-many-variants': 'The URL has too many variants.',
    factor: 'A varyBy function failed.',
    'factor-changed': 'A varyBy value changed during the request.',
  }),
);

export const explain = (reason: string): string => EXPLANATIONS.get(reason) ?? '';
