import { IncomingMessage } from 'node:http';
import { listOf, rule } from '../../foundation/check.js';
import { BUILT_IN_CREDENTIALS, type CredentialRules, words } from '../credentials.js';

/** What is done when a render reads the user, the session or the cookies. */
export type VisitorPolicy = 'keyed' | 'refused' | 'ignored';

/** Which reads are inputs, for one page cache or one fragment. */
export interface InputRules {
  readonly level: 'page' | 'fragment';
  readonly visitor: VisitorPolicy;
  /** For `shared: 'auto'`: a function counts by identity, and being identified is always an input. */
  readonly strict: boolean;
  /** Unset where only guests get this far, so that the visitor's names are present or absent like any other. */
  readonly admitsCredentials: boolean;
  readonly credentials: CredentialRules;
  /** Paths that are no inputs, nor is anything below them. */
  readonly ignored: ReadonlySet<string>;
  /** The part of `ignored` that the app named. It is no input of the enclosing entries either. */
  readonly ignoredByApp: ReadonlySet<string>;
  /** The names on `req` and on `res.locals` whose presence is no input. */
  readonly unlisted: Readonly<Record<'req' | 'locals', ReadonlySet<string>>>;
  /** For a page whose key has the path: `req.params` follows from that, unless earlier middleware has changed it. */
  readonly hasPath?: boolean | undefined;
  /** For a page whose key leaves query parameters out: which of them it has. */
  readonly keepsParam?: ((name: string, root: string) => boolean) | undefined;
}

export interface InputOptions extends Partial<
  Pick<InputRules, 'strict' | 'admitsCredentials' | 'credentials' | 'hasPath' | 'keepsParam'>
> {
  readonly level: InputRules['level'];
  readonly visitor: VisitorPolicy;
  readonly ignoreInputs?: readonly string[] | undefined;
}

/** Where the usual middleware puts the visitor. Reads of these are seen even where they are absent. */
export const VISITOR_NAMES: ReadonlySet<string> = new Set(
  words('user auth session sessionID cookies signedCookies'),
);

const under = (root: string, names: readonly string[]): string[] => names.map((name) => `${root}.${name}`);

/** What Node, routers and well-known middleware keep on a request for themselves. */
const FRAMEWORK = [
  ...Object.getOwnPropertyNames(new IncomingMessage(undefined as never)),
  // Tracers wrap these, to keep their context.
  ...words(
    'emit on once off addListener prependListener prependOnceListener removeListener removeAllListeners destroy',
  ),
  ...words(`
    _eventsCount _parsedUrl _parsedOriginalUrl __onFinished _body _startAt _startTime _remoteAddress _passport
    _sessionManager _userProperty allLogs baseUrl body connection headers headersDistinct ip ips next originalMethod
    originalUrl params parser res route secret sessionOptions sessionStore
  `),
];
const IDS_AND_LOGGERS = words('requestId requestID reqId traceId spanId correlationId log logger');
const TRACING_HEADERS = words(`
  x-request-id request-id x-correlation-id x-trace-id traceparent tracestate b3 x-b3-traceid x-b3-spanid
  x-b3-parentspanid x-b3-sampled x-amzn-trace-id x-cloud-trace-context x-datadog-trace-id x-datadog-parent-id
  sentry-trace uber-trace-id cf-ray
`);
const NEVER_INPUTS = [
  ...under('req', [...FRAMEWORK.filter((name) => name !== 'client'), 'id', ...IDS_AND_LOGGERS]),
  ...under('locals', IDS_AND_LOGGERS),
  ...under('header', TRACING_HEADERS),
  // Where HTTP/2 keeps `req.method` and `req.url`.
  ...under('header', [':method', ':path']),
  ...under('response', TRACING_HEADERS),
];
const IGNORED = {
  // The page cache acts on these headers itself.
  page: [
    ...NEVER_INPUTS,
    ...under(
      'header',
      words(`
        host accept-encoding cache-control pragma connection content-length transfer-encoding range if-range
        if-match if-none-match if-modified-since if-unmodified-since :authority :scheme
      `),
    ),
  ],
  // A fragment declares the parts of the URL that it varies by.
  fragment: [...NEVER_INPUTS, 'req.query'],
};

/** The path for a name in `ignoreInputs`. */
const pathNamed = (name: string): string =>
  name
    .replace(/^(?:req\.headers|header)\.(.*)/, (_, header: string) => `header.${header.toLowerCase()}`)
    .replace(/^res\.locals\./, 'locals.')
    .replace(/^req\.auth\(\)/, 'req.auth.()');

export const someInputs = listOf(
  "a list of inputs, such as ['req.startedAt', 'locals.year', 'header.user-agent']",
  rule(
    '',
    (name) =>
      typeof name === 'string' && /^(?:req|locals|header|response)(?:\.[^.]+)+$/.test(pathNamed(name)),
  ),
);

export function inputRules({
  level,
  visitor,
  ignoreInputs = [],
  strict = false,
  admitsCredentials = true,
  credentials = BUILT_IN_CREDENTIALS,
  hasPath,
  keepsParam,
}: InputOptions): InputRules {
  const ignoredByApp = new Set(ignoreInputs.map(pathNamed));
  const ignored = new Set([...IGNORED[level], ...ignoredByApp]);
  const namesUnder = (root: string): string[] =>
    [...ignored].filter((path) => path.startsWith(root)).map((path) => path.slice(root.length));
  const unlisted = {
    req: new Set([...namesUnder('req.'), 'client', ...(admitsCredentials ? VISITOR_NAMES : [])]),
    locals: new Set(namesUnder('locals.')),
  };
  return {
    level,
    visitor,
    strict,
    admitsCredentials,
    credentials,
    ignored,
    ignoredByApp,
    unlisted,
    hasPath,
    keepsParam,
  };
}

/** Whether the field `key`, which has this path, is no input. */
export function isIgnored(
  { ignored, keepsParam }: InputRules,
  parent: string,
  key: string,
  path: string,
): boolean {
  return ignored.has(path) || (parent === 'req.query' && keepsParam?.(key, key) === false);
}
