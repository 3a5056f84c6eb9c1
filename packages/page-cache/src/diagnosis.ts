import type { Core } from '@x/cache-core/internal';

const TOO_MANY_IN_A_ROW = 50;

const LET_THEM_IN = 'For pages that visitors may share, set shared: true; for a copy each, varyBySession';
const forbidden = (directive: string): string =>
  `the responses say "Cache-Control: ${directive}". Remove that where pages may be shared, or list the paths in "except"`;

/** The reasons that an app's author may not have meant. The others are asked for, or warn by themselves. */
const ADVICE: Readonly<Record<string, string>> = {
  cookie:
    'the requests carry a cookie. If express-session gives one to every visitor, set its saveUninitialized to ' +
    `false. If the cookie changes no page, list it in ignoreCookies. ${LET_THEM_IN}`,
  authorization: `the requests carry Authorization or an API key. ${LET_THEM_IN}`,
  user: `req.user or req.auth is set. ${LET_THEM_IN}`,
  'no-session': 'the requests have credentials but no session. Mount the session middleware before the cache',
  'late-user': 'req.user or req.auth is set after the lookup. Mount authentication before the cache',
  'set-cookie':
    "the responses set a cookie. If it is express-session's, set saveUninitialized to false. Set a CSRF cookie " +
    'in a hole, and list a cookie that is the same for everyone in cacheCookies',
  private: forbidden('private'),
  'no-store': forbidden('no-store'),
  'no-cache': forbidden('no-cache'),
  'no-freshness':
    'the responses state no lifetime. Send "Cache-Control: max-age", or give the cache a duration',
  vary: 'the responses say "Vary: *". Name the request headers that they depend on instead',
  status: 'the responses have a status that is not stored. List it in "statuses" if it should be',
  nonce: 'the pages hold a CSP nonce. Set the header before the cache, and print the nonce through a hole',
  'too-large': 'the bodies are too large. Raise maxBodySize, or the size of the store',
  'too-many-variants': 'the pages have too many variants. Look for a Vary on Cookie or User-Agent',
  expired: 'something in the pages has expired by the time they are complete. Look at limitDuration()',
  invalidated:
    'the pages are invalidated before they are asked for again. Look for a busy tag or table that they rest on: ' +
    'leave it out with ignoreTables or inherit: false, or show that part through a hole',
};

/** Tells the app's author why a cache never hits. */
export class Diagnosis {
  private readonly sinceLastHit = new Map<string, number>();
  private warned = false;

  constructor(private readonly core: Core) {}

  noteHit(): void {
    if (this.sinceLastHit.size > 0) this.sinceLastHit.clear();
  }

  /** `example` describes the request, and is asked for only if a warning is due. */
  noteSkip(reason: string, example: () => string): void {
    if (this.warned || !Object.hasOwn(ADVICE, reason)) return;
    const count = (this.sinceLastHit.get(reason) ?? 0) + 1;
    this.sinceLastHit.set(reason, count);
    if (count < TOO_MANY_IN_A_ROW) return;
    this.warned = true;
    const message = `The page cache had no hit in ${count} requests (the last: ${example()}), because ${ADVICE[reason]}`;
    this.core.events.warn('never-hits', message);
  }
}
