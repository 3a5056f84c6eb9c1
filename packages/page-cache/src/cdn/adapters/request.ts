import { aName, asError, aTimeout, checkOptions, isObject, rule, type Rules } from '@x/cache-core/internal';

/** The options of every adapter. */
export interface PurgeOptions {
  /** How long a purge is awaited, in milliseconds or as text. Default: 2000. */
  timeout?: number | string;
  /** How long after a purge it is sent a second time, in milliseconds or as text. Default: 1000. */
  repeatAfter?: number | string;
}

export const PURGE_RULES = { timeout: aTimeout, repeatAfter: aTimeout } satisfies Rules;

export const aServerUrl = rule('an http or https URL with no user name', (value) => {
  const url = typeof value === 'string' && URL.canParse(value) ? new URL(value) : undefined;
  return /^https?:$/.test(url?.protocol ?? '') && !url?.username && !url?.password;
});

export const anId = rule(
  'letters and digits',
  (value) => typeof value === 'string' && /^[\w-]+$/.test(value),
);

/** Like `checkOptions`, for options with a `token`, which no error may quote. */
export function checkWithToken(owner: string, options: unknown, rules: Rules): void {
  if (!isObject(options) || typeof options.token !== 'string' || !/^[!-~]+$/.test(options.token))
    throw new TypeError(
      `${owner}: the "token" option is required. It takes an API token, with no spaces or line breaks`,
    );
  checkOptions(owner, options, { token: aName, ...rules });
}

/** What a server answered. `json` is empty unless the body is a JSON object. */
export interface Answer {
  readonly headers: Headers;
  readonly json: Record<string, unknown>;
}

interface PurgeRequest {
  readonly method: string;
  readonly headers: Record<string, string>;
  readonly body?: string;
  readonly signal: AbortSignal;
  /** Is taken out of whatever the server says. */
  readonly token?: string;
  /** The server's own words for what went wrong. A 200 can have them too. */
  readonly problemIn: (answer: Answer) => string | undefined;
}

const LONGEST_QUOTE = 200;
const DEFAULT_RETRY_AFTER = 1000;

/** In milliseconds. `Retry-After` is seconds or a date (RFC 9110 §10.2.3), and Fastly's header is a Unix time. */
function retryAfterOf({ status, headers }: Response): number | undefined {
  const given = headers.get('retry-after') ?? '';
  if (status !== 429 && !(status === 503 && given)) return undefined;
  const until = given ? Date.parse(given) : Number(headers.get('fastly-ratelimit-reset')) * 1000;
  const wait = /^\d+$/.test(given) ? Number(given) * 1000 : until - Date.now();
  return wait > 0 ? wait : DEFAULT_RETRY_AFTER;
}

function parse(text: string): Answer['json'] {
  try {
    const json: unknown = JSON.parse(text);
    return isObject(json) ? json : {};
  } catch {
    return {};
  }
}

/** Sends one purge, and rejects unless the server confirms it. */
export async function sendPurge(url: string, { token, problemIn, ...init }: PurgeRequest): Promise<void> {
  const failure = (text: string): Error =>
    new Error(
      `${new URL(url).host} ${(token ? text.replaceAll(token, '[token]') : text).slice(0, LONGEST_QUOTE)}`,
    );
  let response: Response, text: string;
  try {
    // A redirect would take the token to another host.
    response = await fetch(url, { ...init, redirect: 'manual' });
    text = await response.text();
  } catch (thrown) {
    const { message, code } = ((thrown as Error).cause ?? asError(thrown)) as NodeJS.ErrnoException;
    throw failure(`can't be reached: ${message || code}`);
  }
  const problem = problemIn({ headers: response.headers, json: parse(text) });
  if (response.ok && problem === undefined) return;
  throw Object.assign(failure(`answered ${response.status}${problem ? `: ${problem}` : ''}`), {
    retryAfter: retryAfterOf(response),
  });
}
