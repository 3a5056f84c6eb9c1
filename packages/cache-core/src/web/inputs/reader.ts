import type { IncomingMessage, ServerResponse } from 'node:http';
import { INPUT, PRESENT_NAMES } from '../../engine/reader.js';
import { attempt, type MaybePromise } from '../../foundation/maybe.js';
import { Memo } from '../../foundation/memo.js';
import { type RequestContext, unwatched } from '../../scope/request.js';
import { digest, isPlain } from '../../storage/canonical.js';
import { unproxied } from '../../values/graph.js';
import {
  clientCertificateOf,
  credentialCookiesOf,
  credentialHeadersOf,
  existingSessionIdOf,
  isLoggedIn,
} from '../credentials.js';
import { isRead } from '../target.js';
import {
  connectionIdentityOf,
  givesSecret,
  isOwnHelper,
  languageOfTranslator,
  readsOnlyTheRequest,
} from './helpers.js';
import {
  AUTH_RESULT,
  CONTAINERS,
  COOKIE_HEADER,
  CREDENTIALS,
  HEADER_NAMES,
  keyOfStep,
  pathTo,
  SAME,
  SESSION_ID,
  WHOLE,
} from './paths.js';
import { type InputRules, isIgnored } from './rules.js';
import { functionText, isEmpty, isWatchable, peek, primitiveText, wholeText } from './values.js';

type Fields = Record<string, unknown>;

const UNREACHABLE = Symbol('unreachable');
const LONGEST_PLAIN_NAMES = 300;

/** A path, taken apart. */
interface Steps {
  readonly root: string;
  readonly keys: readonly (string | typeof CALLED)[];
  readonly whole: boolean;
  /** The path without a last `*`. */
  readonly target: string;
}

const CALLED = Symbol('called');
const MOST_PARSED = 5000;
const parsed = new Memo<string, Steps>(MOST_PARSED);
const pathsById = new Memo<string, string>(MOST_PARSED);

/** The same string each time, which V8 then finds in a map without hashing it again. */
const pathOfId = (id: string): string => pathsById.get(id) ?? pathsById.keep(id, id.slice(INPUT.length));

function stepsOf(path: string): Steps {
  const known = parsed.get(path);
  if (known) return known;
  const [root = '', ...rest] = path.split('.');
  const whole = rest.at(-1) === WHOLE && rest.pop() !== undefined;
  const keys = rest.map((step, at) => (at === 1 && path.startsWith(AUTH_RESULT) ? CALLED : keyOfStep(step)));
  return parsed.keep(path, { root, keys, whole, target: [root, ...rest].join('.') });
}

const DECIDING_HEADERS = ['content-language', 'content-type'];

/** Node's own `req.client` is the socket, but apps use the name as well. */
export const hasOwnClient = ({ client, socket }: { client?: unknown; socket?: unknown }): boolean =>
  client !== undefined && client !== socket;

function hasFields(value: unknown): boolean {
  return typeof value === 'object' && value !== null && Object.keys(value).length > 0;
}

/** Requests to one route nearly always have the same names, and comparing those is quicker than listing them. */
let lastNames = { names: [] as string[], unlisted: new Set<string>() as ReadonlySet<string>, text: '' };

function listedNames(names: string[], unlisted: ReadonlySet<string>): string {
  const last = lastNames;
  let isSame = unlisted === last.unlisted && names.length === last.names.length;
  for (let at = 0; isSame && at < names.length; at++) isSame = names[at] === last.names[at];
  if (!isSame)
    lastNames = { names, unlisted, text: `${names.filter((name) => !unlisted.has(name)).join()}|` };
  return lastNames.text;
}

/** Reads a request's inputs by their paths. The same code gives the values for a lookup and for a render. */
export class InputReader {
  /** In a view, this is a copy of `res.locals` as the engine got them. */
  readonly locals: Fields | undefined;
  readonly isInView: boolean;
  private names: string | undefined;
  /** A page is looked up again after its handler has failed, and must go by what the request was before. */
  private known: Map<string, MaybePromise<string | undefined>> | undefined;

  constructor(
    readonly request: RequestContext,
    readonly rules: InputRules,
    locals?: Fields,
  ) {
    this.isInView = locals !== undefined;
    this.locals = locals ?? (request.res as { locals?: Fields }).locals;
  }

  /** The input's value, or `undefined` if it can't be read or is past a limit. */
  read(id: string): MaybePromise<string | undefined> {
    try {
      if (id === PRESENT_NAMES) return unwatched(() => this.presentNames());
      const text = this.known?.get(id) ?? unwatched(() => this.textAt(pathOfId(id)));
      if (this.rules.level === 'page') (this.known ??= new Map()).set(id, text);
      return text;
    } catch {
      return undefined;
    }
  }

  /**
   * The one input of every page and fragment. A read of something absent can't be seen, nor can `'x' in req`,
   * so the names that are present count. So does what a render can use without a read that is seen.
   */
  presentNames(): string {
    // As they were at the lookup: a refresh may begin after the response has been sent.
    return (this.names ??= this.namesNow());
  }

  private namesNow(): string {
    const { req } = this.request;
    const { unlisted, strict, credentials } = this.rules;
    let text = listedNames(Object.getOwnPropertyNames(req), unlisted.req);
    for (const name in this.locals) if (!unlisted.locals.has(name)) text += `${name},`;
    const decided = this.decidedEarlier();
    if (decided !== '') text += `|${digest(decided)}`;
    if (strict && (isLoggedIn(req) || credentialHeadersOf(req, credentials) !== '')) text += '|identified';
    return text.length > LONGEST_PLAIN_NAMES ? digest(text) : text;
  }

  /** What earlier middleware has decided in places where a read can't be seen. It is empty for most requests. */
  private decidedEarlier(): string {
    const req: IncomingMessage & { params?: unknown; body?: unknown } = this.request.req;
    const res: ServerResponse & { __?: unknown; locale?: unknown } = this.request.res;
    let text = clientCertificateOf(req) ?? '';
    if (res.statusCode !== 200) text += `|${res.statusCode}`;
    for (const name of DECIDING_HEADERS)
      if (res.hasHeader(name)) text += `|${name}:${String(res.getHeader(name))}`;
    // i18n puts its translator on the response too.
    if (res.__ !== undefined) text += `|${String(res.locale)}`;
    if (hasOwnClient(req)) text += '|client';
    if (!this.rules.hasPath) return text;
    // As in `req.params.id = req.user.id`. The body of any other method is in the key.
    if (hasFields(req.params)) text += `|${wholeText(req.params, false, () => false)}`;
    return isRead(req.method) && hasFields(req.body)
      ? `${text}|${wholeText(req.body, false, () => false)}`
      : text;
  }

  /** Throws if the value is past a limit, or a getter throws. Call it unwatched. */
  textAt(path: string): MaybePromise<string | undefined> {
    const { req, res } = this.request;
    if (path === COOKIE_HEADER) return credentialCookiesOf(req, this.rules.credentials);
    if (path === CREDENTIALS) return credentialHeadersOf(req, this.rules.credentials);
    if (path === HEADER_NAMES) return headerNames(req.headers, this.rules);
    if (path === SESSION_ID) return existingSessionIdOf(req) ?? '';
    const { root, keys, whole, target } = stepsOf(path);
    if (root === 'response') return primitiveText(res.getHeader(keys[0] as string)?.toString());
    if (path.includes(SAME))
      return String(new Set(path.split(SAME).map((each) => this.valueAt(each))).size === 1);
    const value = this.valueAt(path);
    const database = connectionIdentityOf(value);
    return database ? attempt(database, () => undefined) : this.textOf(target, value, whole);
  }

  /** Follows the path by plain property reads, which the enclosing renders see unless it is unwatched. */
  valueAt(path: string): unknown {
    const { root, keys } = stepsOf(path);
    const { req } = this.request;
    let value: unknown =
      root === 'req' ? req : root === 'locals' ? this.locals : root === 'header' ? req.headers : undefined;
    for (const key of keys) {
      if (Object(value) !== value) return UNREACHABLE;
      if (key !== CALLED) value = peek(value as object, key);
      else value = typeof value === 'function' ? value.call(req) : UNREACHABLE;
    }
    return value;
  }

  /** A primitive by value; an object whose fields can be watched by their names; any other object whole. */
  textOf(path: string, value: unknown, whole: boolean): string {
    if (path === 'req.session.flash' && isEmpty(value)) return 'none';
    if (Object(value) !== value) return primitiveText(value);
    const language = languageOfTranslator(path, value as object, this.request.req as object);
    if (language !== undefined) return `translator:${language}`;
    // The functions of an `auth()` result answer from the fields beside them.
    const isOfAuth = path.startsWith(AUTH_RESULT) || (path === 'req.auth' && typeof value === 'function');
    const strict = (this.rules.strict && !isOfAuth) || givesSecret(path);
    if (typeof value === 'function')
      return isOwnHelper(value) || readsOnlyTheRequest(path, value) ? 'helper' : functionText(value, strict);
    if (this.isRoot(value as object)) return 'request';
    if (whole || !isWatchable(value)) return this.wholeTextOf(value, strict);
    if (Array.isArray(value)) return `list:${value.length}`;
    return `${isPlain(value) ? '' : value.constructor?.name}${JSON.stringify(this.namesOn(path, value))}`;
  }

  /** Inside a value that counts whole, the headers may be the request's own, which no proxy watches. */
  wholeTextOf(value: unknown, strict: boolean): string {
    const headers = unproxied(this.request.req.headers);
    return wholeText(value, strict, (each) => unproxied(each) !== headers && this.isRoot(each));
  }

  isRoot(value: object): boolean {
    const { req, res } = this.request;
    return (
      value === req ||
      value === res ||
      value === req.headers ||
      value === unproxied(req.headers) ||
      value === (res as { locals?: object }).locals
    );
  }

  private namesOn(path: string, object: Fields): string[] {
    const { rules } = this;
    const names =
      path === 'req.session' ? Object.keys(sessionData(object)) : Object.getOwnPropertyNames(object);
    // The container's own watch sees a read of a harmless cookie, even of an absent one.
    const isHarmless = (name: string): boolean =>
      path === 'req.cookies' && rules.credentials.isHarmlessCookie(name);
    const listed = names.filter(
      (name) => !isHarmless(name) && !isIgnored(rules, path, name, pathTo(path, name)),
    );
    return CONTAINERS.has(path) ? listed.sort() : listed;
  }
}

/** A session without its cookie's settings, and without the empty object that every call of `flash()` leaves. */
export function sessionData(session: Fields): Fields {
  const isData = ([name, value]: [string, unknown]): boolean =>
    name !== 'cookie' && value !== undefined && !(name === 'flash' && isEmpty(value));
  return Object.fromEntries(Object.entries(session).filter(isData));
}

export const headerNames = (headers: object, { ignored }: InputRules): string =>
  Object.keys(headers)
    .filter((name) => !ignored.has(pathTo('header', name)))
    .join();
