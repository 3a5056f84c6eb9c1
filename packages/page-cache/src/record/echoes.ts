import type { IncomingMessage } from 'node:http';
import { unescape } from 'node:querystring';
import { attempt, isObject, REASONS, type Refusal, unwatched } from '@x/cache-core/internal';
import {
  type EntryInputs,
  filterQuery,
  type InputRules,
  pathOf,
  queryOf,
  routeOf,
  targetOf,
  userIdOf,
  userOf,
  variesBySession,
} from '@x/cache-core/internal/web';
import type { PageRequest } from '../request/page-request.js';
import type { Fetch } from './miss.js';

// A search of a page for texts of this one request that its key doesn't hold. It is a safety net for what came
// into the page by a way that is not watched, such as the app's own `AsyncLocalStorage`.

/** A text that must not be stored, and where it is from. */
export interface Echo {
  readonly reason: 'personal-text' | 'ignored-param';
  readonly source: string;
  readonly text: string;
}

/** Shorter texts would be found by chance. */
const SHORTEST_PERSONAL = 8;
const SHORTEST_PARAMETER = 4;
const PERSONAL_FIELDS = [
  ...[
    'id',
    '_id',
    'sub',
    'uid',
    'userId',
    'name',
    'username',
    'displayName',
    'fullName',
    'firstName',
    'lastName',
  ],
  ...['email', 'address', 'token', 'accessToken', 'apiKey'],
];
const LOOPBACK = /^(?:::ffff:)?127\.|^::1$/;

type Visited = IncomingMessage & { ip?: unknown; sessionID?: unknown; session?: { user?: unknown } | null };

function* personalTexts(
  req: Visited,
  { strict, credentials }: InputRules,
): Iterable<[source: string, value: unknown]> {
  // `req.session.id` can't be watched, so this one is looked for in every mode.
  yield ['the session id', req.sessionID];
  if (!strict) return;
  const user = userOf(req) ?? req.session?.user;
  if (!isObject(user)) yield ['the user', user];
  else for (const name of PERSONAL_FIELDS) yield [`the user's ${name}`, user[name]];
  for (const name of Object.keys(req.headers))
    if (credentials.headers.has(name))
      yield [`the ${name} header`, String(req.headers[name]).split(' ').at(-1)];
  if (typeof req.ip === 'string' && !LOOPBACK.test(req.ip)) yield ["the client's address", req.ip];
}

function personalEchoes(
  { req }: PageRequest,
  { address, scope }: Fetch,
  inputs: EntryInputs,
  rules: InputRules,
): Echo[] {
  if (rules.visitor === 'ignored' || variesBySession(scope)) return [];
  const key = [
    req.headers.host,
    unescape(targetOf(req)),
    address.varied.text,
    ...scope.dependencies.factors.values(),
  ].join(' ');
  const isKeyed = (text: string): boolean => key.includes(text) || inputs.accountsFor(text);
  // With the user's id in the key, no other user can get the page.
  const id = String(userIdOf(req) ?? '');
  const isPerUser = id.length >= SHORTEST_PERSONAL && inputs.accountsFor(id);
  const isOwn = (source: string): boolean => isPerUser && source.startsWith('the user');
  return Array.from(personalTexts(req, rules), ([source, value]): Echo => ({
    reason: 'personal-text',
    source,
    text: value ? String(value) : '',
  })).filter(
    ({ source, text }) =>
      text.length >= SHORTEST_PERSONAL && text !== '[object Object]' && !isOwn(source) && !isKeyed(text),
  );
}

function parameterEchoes({ req, settings: { keepsParam } }: PageRequest, { address }: Fetch): Echo[] {
  if (!keepsParam) return [];
  const kept = `${pathOf(req)}?${unescape(filterQuery(queryOf(req), keepsParam))}`;
  const left = new URLSearchParams(filterQuery(queryOf(req), (name, root) => !keepsParam(name, root)));
  return [...left].flatMap(([name, value]): Echo[] => {
    // A factor or the variations may hold it, as one for the language does.
    const isKeyed = [address.varied.text, ...address.varied.factors.values()].some((text) =>
      text.includes(JSON.stringify(value)),
    );
    if (value === '' || isKeyed) return [];
    const isDistinctive = value.length >= SHORTEST_PARAMETER && !kept.includes(value);
    const texts = isDistinctive
      ? [value]
      : [`${name}=${value}`, JSON.stringify({ [name]: value }).slice(1, -1)];
    return texts.map((text) => ({
      reason: 'ignored-param',
      source: `the query parameter ${JSON.stringify(name.slice(0, 80))}`,
      text,
    }));
  });
}

/** The texts that this page must not hold, given the inputs that it has read. */
export function echoesFor(request: PageRequest, fetch: Fetch, inputs: EntryInputs | undefined): Echo[] {
  const { inputs: rules, keepsParam } = request.settings;
  if (!keepsParam && !rules?.strict && !unwatched(() => (request.req as Visited).sessionID)) return [];
  return unwatched(() => [
    ...parameterEchoes(request, fetch),
    ...(inputs && rules ? personalEchoes(request, fetch, inputs, rules) : []),
  ]);
}

/** A text as it is, and as the usual escapes for HTML, URLs and JSON write it. */
function spellingsOf(text: string): Set<string> {
  const html = text.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;');
  const quoted = [
    ['&quot;', '&#39;'],
    ['&#34;', '&#39;'],
    ['&quot;', '&#x27;'],
    ['&quot;', "'"],
  ].map(([double = '', single = '']) => html.replaceAll('"', double).replaceAll("'", single));
  const form = String(new URLSearchParams({ _: text })).slice(2);
  const component = attempt(
    () => encodeURIComponent(text),
    () => form,
  ) as string;
  const handlebars = (quoted[2] as string).replaceAll('=', '&#x3D;').replaceAll('`', '&#x60;');
  return new Set([text, ...quoted, handlebars, form, component, JSON.stringify(text).slice(1, -1)]);
}

/** Refuses a page whose texts hold one of the echoes, with a warning. */
export function echoIn(
  { req, settings }: PageRequest,
  texts: readonly (Buffer | string)[],
  echoes: readonly Echo[],
): Refusal | undefined {
  const echo = echoes.find(({ text }) =>
    [...spellingsOf(text)].some((spelling) => texts.some((each) => each.includes(spelling))),
  );
  if (!echo) return undefined;
  const { reason, source } = echo;
  const route = routeOf(req);
  const message = `The page on ${route} is not stored for a request: it repeats ${source}, which is not in its key. ${REASONS[reason].fix?.replaceAll('`', '')}`;
  settings.core.events.warn(reason, message, route);
  return { reason };
}
