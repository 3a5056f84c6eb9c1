import type { IncomingHttpHeaders } from 'node:http';
import {
  type Address,
  all,
  asError,
  attempt,
  isPending,
  isRefusal,
  LIMITS,
  type MaybePromise,
  type Refusal,
  serializePlain,
  then,
} from '@x/cache-core/internal';
import { type BrowserPolicy, isRead, isSessionFactor, requestKey } from '@x/cache-core/internal/web';
import { decode, isCompressible, isDecodable } from '../page/compression/codings.js';
import { type Head, type Headers, tokensOf } from '../page/head.js';
import { type PageMeta, pageOf, type SharedTerms } from '../page/page.js';
import type { PageRequest } from '../request/page-request.js';
import type { Settings } from '../request/settings.js';
import type { Body } from './body.js';
import { type Echo, echoIn } from './echoes.js';
import { sharedMeta, storedHeaders } from './headers.js';
import { listStored } from './listing.js';
import type { Fetch } from './miss.js';
import { lifetimeUnder } from './shared-cache.js';
import { holdsNonce } from './storability.js';

/** A whole response whose head allows it to be stored. */
export interface Recorded {
  readonly head: Head;
  /** The headers as they were sent. */
  readonly final: Headers;
  readonly nonces: readonly string[];
  readonly terms: SharedTerms | undefined;
  /** What `beforeCacheResponse` gave. */
  readonly data: MaybePromise<unknown>;
  readonly route: string;
  readonly spanRoute: string | undefined;
  readonly took: number;
  /** What an `httpCache` after the page cache chose. */
  readonly policy: BrowserPolicy | undefined;
  readonly echoes: readonly Echo[];
  readonly privacy: Pick<PageMeta, 'private' | 'mayBePersonal'>;
  readonly body: Body;
  readonly requestHeaders: IncomingHttpHeaders;
}

export const CANCELLED: Refusal = { reason: 'cancelled' };

const KEY_CHANGED: Refusal = {
  reason: 'factor-changed',
  warning:
    'A page is not stored, because what it varies by changed after the lookup. Mount the middleware that its ' +
    'factors and variations need, such as a body parser, before the cache',
};

/**
 * Stores a response whose scope has closed, synchronously if the store allows. Returns the refusal, if any,
 * and never throws or rejects.
 */
export function store(
  request: PageRequest,
  fetch: Fetch,
  recorded: Recorded,
): MaybePromise<Refusal | undefined> {
  const failed = (thrown: unknown): Refusal => {
    const cause = asError(thrown);
    request.settings.core.events.error(
      new Error(`Storing ${recorded.route} failed: ${cause.message}`, { cause }),
    );
    return { reason: 'error' };
  };
  return attempt(() => save(request, fetch, recorded), failed);
}

function save(request: PageRequest, fetch: Fetch, recorded: Recorded): MaybePromise<Refusal | undefined> {
  const { settings } = request;
  const saveWith = (data: unknown): MaybePromise<Refusal | undefined> => {
    if (data === false) return CANCELLED;
    return then(plainBody(settings, recorded), (plain) =>
      isRefusal(plain) ? plain : savePage(request, fetch, recorded, plain, data),
    );
  };
  return then(keyHasChanged(request, fetch), (changed) => {
    if (changed) return changed;
    const { data } = recorded;
    return isPending(data) ? settings.core.refresher.bounded(data).then(saveWith) : saveWith(data);
  });
}

/**
 * Refuses the page if its key's inputs changed after the lookup: a key made before they were set is the same
 * for everyone.
 */
export function keyHasChanged(
  { settings, req }: PageRequest,
  { address }: Fetch,
): MaybePromise<Refusal | undefined> {
  const { core, vary, credentials } = settings;
  const factors = [...address.varied.factors];
  return then(all(factors.map(([id]) => address.readFactor(id))), (values) => {
    const changed = factors.find(([, value], index) => values[index] !== value);
    if (changed) return isSessionFactor(changed[0]) ? { reason: KEY_CHANGED.reason } : KEY_CHANGED;
    // For a GET, variations may well read what routing changes, such as `req.params`.
    if (isRead(req.method) || !vary) return undefined;
    return then(requestKey(core, vary, req, credentials), (again) =>
      isRefusal(again) || again.text !== address.varied.text ? KEY_CHANGED : undefined,
    );
  });
}

/** With `compression()` after the cache, the body comes encoded for this one visitor. */
export function plainBody(
  settings: Settings,
  { head, body, nonces, echoes }: Pick<Recorded, 'head' | 'body' | 'nonces' | 'echoes'>,
): MaybePromise<Buffer | Refusal> {
  const [coding, ...more] = codingsOf(head);
  const isKnown = coding !== undefined && more.length === 0 && isDecodable(coding);
  return isKnown && (mayNegotiate(settings, head) || body.hasHoles || nonces.length + echoes.length > 0)
    ? decode(coding, body.bytes(), settings.maxBodySize, body.isPageOver)
    : body.bytes();
}

function savePage(
  request: PageRequest,
  fetch: Fetch,
  recorded: Recorded,
  plain: Buffer,
  data: unknown,
): MaybePromise<Refusal | undefined> {
  const { settings } = request;
  const { head, body, nonces, echoes, route, policy, terms } = recorded;
  const { dependencies } = fetch.scope;
  const negotiates = mayNegotiate(settings, head);
  const decoded = plain !== body.bytes();
  const opaque = codingsOf(head).length > 0 && !decoded;

  const shell = body.shellOf(plain);
  if (isRefusal(shell)) return shell;
  if (shell.holes.length > LIMITS.holesPerResponse) return { reason: 'too-many-holes' };
  const texts = [...shell.texts, ...shell.holes.map(([, args]) => args)];
  if (holdsNonce(texts, nonces)) return { reason: 'nonce' };
  for (const [name] of shell.holes) dependencies.holes.add(name);

  const handlerNegotiates =
    tokensOf(head.headers.get('vary')).includes('accept-encoding') &&
    !tokensOf(head.earlier.get('vary')).includes('accept-encoding');
  const address = applyVary(
    settings,
    fetch,
    recorded,
    opaque || (handlerNegotiates && !negotiates && !decoded),
  );
  const headers = storedHeaders(head, settings, { decoded, hasHoles: body.hasHoles });
  const echo =
    echoes.length > 0 && echoIn(request, [...texts, ...headers.map(([, value]) => String(value))], echoes);
  if (echo) return echo;
  // With the whole URL in its key, a page needn't vary by the parts that its fragments vary by.
  if (!settings.keepsParam && settings.options.varyByRoute !== false)
    for (const id of dependencies.factors.keys())
      if (id === 'route' || id.startsWith('param:')) dependencies.factors.delete(id);
  const page = pageOf(shell, {
    status: head.status,
    message: head.message,
    ...(terms ? sharedMeta(settings, head, headers, terms, body.length) : { headers }),
    negotiates: negotiates && !opaque,
    ...recorded.privacy,
    forCdn: (settings.cdn && settings.options.leakGuard !== false) || undefined,
    data:
      data === undefined
        ? undefined
        : serializePlain(data, 'The result of "beforeCacheResponse"').toString('base64'),
    route,
    spanRoute: recorded.spanRoute,
    took: recorded.took,
    policy,
  });
  const lifetime = terms ? lifetimeUnder(terms) : fetch.policy;
  const saving = settings.core.variants.save(address, fetch.found, fetch.scope, lifetime, page);
  return then(saving, (saved) =>
    isRefusal(saved) ? saved : then(listStored(request, fetch.address, saved), () => undefined),
  );
}

/** Makes the page vary by the request headers that `Vary` names, as they were at the lookup. */
export function applyVary(
  { headerFactor }: Settings,
  { address, scope }: Fetch,
  { head, final, requestHeaders }: Pick<Recorded, 'head' | 'final' | 'requestHeaders'>,
  byEncoding: boolean,
): Address {
  const named = [...tokensOf(head.headers.get('vary')), ...tokensOf(final.get('vary'))];
  const names = named
    .filter((name) => name !== 'accept-encoding')
    .concat(byEncoding ? 'accept-encoding' : []);
  for (const name of names)
    scope.dependencies.addFactor(`header:${name}`, headerFactor(requestHeaders, name));
  const readFactor: Address['readFactor'] = (id) =>
    id.startsWith('header:')
      ? headerFactor(requestHeaders, id.slice('header:'.length))
      : address.readFactor(id);
  return { key: address.key, keyedBy: address.keyedBy, readFactor };
}

const codingsOf = ({ headers }: Head): string[] =>
  tokensOf(headers.get('content-encoding')).filter((each) => each !== 'identity');

export const mayNegotiate = (settings: Settings, { headers }: Head): boolean =>
  settings.compress && isCompressible(headers);
