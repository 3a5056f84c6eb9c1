import type { IncomingMessage } from 'node:http';
import {
  type Address,
  type Entry,
  fingerprint,
  type Found,
  isInput,
  isRefusal,
  type MaybePromise,
  type Refusal,
  then,
  withDeclarations,
} from '@x/cache-core/internal';
import {
  factorReader,
  filterQuery,
  InputReader,
  isRead,
  NO_KEY,
  pathOf,
  queryOf,
  requestKey,
  type RequestKey,
  rewrittenPathOf,
  routedQueryOf,
  targetOf,
} from '@x/cache-core/internal/web';
import type { CacheStatus } from '../page/cache-status.js';
import { unlessRetired } from '../page/old-pages.js';
import type { PageMeta } from '../page/page.js';
import type { PageRequest } from './page-request.js';

/** The scheme and host that a request is addressed to. */
export interface Origin {
  readonly protocol: string;
  readonly host: string;
  /** The proxy headers' host and protocol, when the app's trust in them is unknown. It goes into the key. */
  readonly forwarded: string;
  readonly forwardedHost?: string | undefined;
}

interface FromExpress {
  readonly protocol?: string;
  readonly app?: { get?(setting: string): unknown };
}

export interface PageAddress extends Address {
  readonly origin: Origin;
  /** What the options added to the key. */
  readonly varied: RequestKey;
  /** Unset where inputs are not tracked. */
  readonly inputs: InputReader | undefined;
}

export type Hit = Found<PageMeta> & {
  readonly entry: Entry<PageMeta>;
  /** For `Cache-Status`, unless it is a plain hit. */
  readonly report?: CacheStatus;
};

// Not `for`, which differs from visitor to visitor.
const FORWARDED_TARGET = /(?:host|proto)=[^;,]*/gi;

const LONGEST_REMEMBERED = 300;
const ODD_URL: Refusal = { reason: 'url' };

const PLAIN_ORIGIN = /^[a-z]+:\/\/[\w.:[\]~-]*$/i;

/** Parsers disagree on where the path of any other target ends, and what it is. */
const PLAIN_TARGET = /^\/[^#\s]*$/;

/**
 * The request's primary cache key (RFC 9111 §2). `Vary` selects among the variants under it during the
 * lookup.
 */
export function addressOf(request: PageRequest): MaybePromise<PageAddress | Refusal> {
  const { req, settings } = request;
  const origin = originOf(req);
  const { host, protocol } = origin;
  const target = targetOf(req);
  const { resourceVersion } = request.context;
  // Most keys are a function of these few texts, and the same string is then quicker to look up too.
  const isSimple =
    !settings.vary &&
    !origin.forwarded &&
    !resourceVersion &&
    req.url === target &&
    request.depth === 0 &&
    isRead(req.method);
  const known = isSimple ? settings.recentKeys.get(target) : undefined;
  if (known?.host === host && known.protocol === protocol)
    return addressAt(request, known.key, origin, NO_KEY);

  const site = `${protocol}://${host}`;
  if (!PLAIN_ORIGIN.test(site) || !PLAIN_TARGET.test(target)) return ODD_URL;
  const varying = settings.vary
    ? requestKey(settings.core, settings.vary, req, settings.credentials)
    : NO_KEY;
  return then(varying, (varied): PageAddress | Refusal => {
    if (isRefusal(varied)) return varied;
    const body = isRead(req.method) ? '' : bodyKey(request);
    const extras = [body, origin.forwarded, rewrittenKey(request), resourceVersion ?? '', varied.text];
    // Each part but the URL comes with its length, so no text in one can pass for another.
    let text = `${settings.signature}.${request.depth}`;
    for (const extra of extras) text += extra === '' ? '|' : `|${extra.length}:${extra}`;
    const key = settings.core.keys.entry('page', `${text}|${site}${urlKey(request)}`);
    if (isSimple && target.length + host.length <= LONGEST_REMEMBERED)
      settings.recentKeys.keep(target, { host, protocol, key });
    return addressAt(request, key, origin, varied);
  });
}

function addressAt(
  { req, context, settings }: PageRequest,
  key: string,
  origin: Origin,
  varied: RequestKey,
): PageAddress {
  const inputs = settings.inputs && new InputReader(context, settings.inputs);
  const readFactor: Address['readFactor'] = (id) =>
    isInput(id)
      ? inputs?.read(id)
      : factorReader(settings.core, req, settings.credentials, settings.headerFactor)(id);
  return { key, keyedBy: varied.factors, readFactor, inputs, origin, varied };
}

export function originOf(req: IncomingMessage & FromExpress): Origin {
  if (req.httpVersionMajor !== 2) return originWithHost(req, req.headers.host ?? '');
  // HTTP/2 names the origin in pseudo-headers (RFC 9113 §8.3.1). Where the request says two things, the app
  // may go by either, so both are in the key.
  const { ':authority': authority, ':scheme': scheme, host = authority } = req.headers;
  const origin = originWithHost(req, String(authority ?? host ?? ''));
  if (host === origin.host && scheme === origin.protocol) return origin;
  return { ...origin, forwarded: origin.forwarded + JSON.stringify([authority, host, scheme]) };
}

function originWithHost(req: IncomingMessage & FromExpress, host: string): Origin {
  const { forwarded, 'x-forwarded-host': hosts, 'x-forwarded-proto': protocols } = req.headers;
  const protocol = (req.socket as { encrypted?: boolean }).encrypted ? 'https' : 'http';
  if (!hosts && !protocols && !forwarded) return { protocol, host, forwarded: '' };

  // Express 4 has no getter for the host with its port, so this applies `trust proxy` as its getters do.
  const trusts = req.app?.get?.('trust proxy fn');
  if (typeof trusts === 'function') {
    const believed = hosts && trusts(req.socket.remoteAddress, 0) ? firstOf(hosts) : host;
    return { protocol: req.protocol ?? protocol, host: believed, forwarded: '' };
  }
  const said = [hosts, protocols, forwarded?.match(FORWARDED_TARGET)];
  const forwardedHost = hosts ? firstOf(hosts) : /host="?([^;,"]*)/i.exec(forwarded ?? '')?.[1];
  return { protocol, host, forwarded: JSON.stringify(said), forwardedHost };
}

const firstOf = (list: string | string[]): string => (String(list).split(',', 1)[0] as string).trim();

function urlKey({ settings, req }: PageRequest): string {
  const { keepsParam, options } = settings;
  if (!keepsParam && options.varyByRoute !== false) return targetOf(req);
  const query = keepsParam
    ? filterQuery(queryOf(req), keepsParam, options.varyByParam !== undefined)
    : queryOf(req);
  return `${options.varyByRoute === false ? '/' : pathOf(req)}?${query}`;
}

/** The parts of the URL that earlier middleware has rewritten. */
function rewrittenKey({ settings: { options, keepsParam }, req }: PageRequest): string {
  if (req.url === targetOf(req)) return '';
  const path = options.varyByRoute === false ? undefined : rewrittenPathOf(req);
  const [sent, routed] = [queryOf(req), routedQueryOf(req)].map((query) =>
    keepsParam ? filterQuery(query, keepsParam) : query,
  );
  return (path ?? '') + (routed === sent ? '' : `?${routed}`);
}

/** The key part for a method with a body: a digest of the body, unless a `variations` function covers it. */
function bodyKey({ settings, req }: PageRequest): string {
  if (typeof settings.options.variations === 'function') return req.method ?? '';
  return req.method + fingerprint((req as IncomingMessage & { body?: unknown }).body, 'The body');
}

/** Finds the variant that matches the request. With a store in memory it returns synchronously. */
export function lookUp(request: PageRequest, address: PageAddress): MaybePromise<Found<PageMeta>> {
  const { core, options, declared } = request.settings;
  // An entry only names its dependencies, so they must be known before it can be checked.
  const known =
    typeof options.dependency === 'function'
      ? then(request.policy(), ({ dependency }) => dependency.probes)
      : declared.dependency.probes;
  return then(known, (learnt) => {
    if (learnt.length > 0) core.sampler.learn(learnt);
    return then(core.variants.findOne<PageMeta>(address, request.context), (found) => {
      const checked = withDeclarations(core.keys, found, declared);
      return core.reach === 'shared' ? unlessRetired(core, checked) : checked;
    });
  });
}
