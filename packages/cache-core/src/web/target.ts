import type { IncomingMessage } from 'node:http';
import { unescape } from 'node:querystring';

type Routed = IncomingMessage & { originalUrl?: string; baseUrl?: string; route?: { path?: unknown } };

const ORIGIN = /^[a-z][a-z\d+.-]*:\/\/[^/?#\\]*/i;
/** Query parsers drop what comes after this many parameters, so there the order of all of them matters. */
const MAX_PARAMETERS = 1000;

/** The URL as the client sent it, wherever the middleware is mounted. */
export function targetOf(req: Routed): string {
  return req.originalUrl ?? req.url ?? '/';
}

export function pathIn(target: string): string {
  const end = target.search(/[?#]/);
  const path = end < 0 ? target : target.slice(0, end);
  return path.startsWith('/') ? path : path.replace(ORIGIN, '') || '/';
}

export function pathOf(req: IncomingMessage): string {
  return pathIn(targetOf(req));
}

/** The path that routing goes by, if earlier middleware has rewritten it. */
export function rewrittenPathOf(req: Routed): string | undefined {
  if (req.url === undefined || req.url === targetOf(req)) return undefined;
  const [path, routed] = [pathOf(req), (req.baseUrl ?? '') + pathIn(req.url)];
  return routed === path || routed === `${path}/` ? undefined : routed;
}

function queryIn(target: string): string {
  const start = target.indexOf('?');
  return start < 0 ? '' : target.slice(start + 1);
}

/** The query as it was sent, without its `?`. */
export const queryOf = (req: IncomingMessage): string => queryIn(targetOf(req));

/** The query that handlers get, which earlier middleware may have rewritten. */
export const routedQueryOf = (req: IncomingMessage): string => queryIn(req.url ?? targetOf(req));

/** `a`, `a[]` and `[a][b]` all set the parameter `a` for Express's extended parser. */
function namesIn(pair: string): [whole: string, root: string] {
  const name = unescape((pair.split('=', 1)[0] as string).replaceAll('+', ' '));
  return [name, /^\[?([^[\]]*)/.exec(name)?.[1] ?? name];
}

/**
 * The query with only the parameters that `keeps` accepts, each as it was sent. If `sorted`, different
 * parameters are put in order. The values of one keep theirs, which a handler sees.
 */
export function filterQuery(
  query: string,
  keeps: (name: string, root: string) => boolean,
  sorted = false,
): string {
  const pairs = query.split('&');
  if (pairs.length >= MAX_PARAMETERS || query.includes('#')) return query;
  const kept = pairs.filter((pair) => pair !== '' && keeps(...namesIn(pair)));
  if (!sorted || kept.length < 2) return kept.join('&');
  return kept
    .map((pair) => ({ pair, root: namesIn(pair)[1] }))
    .sort((one, other) => Number(one.root > other.root) - Number(one.root < other.root))
    .map(({ pair }) => pair)
    .join('&');
}

/** For events and warnings: the route's pattern where Express has chosen one, or else the path. */
export function routeOf(req: Routed): string {
  const pattern = req.route?.path;
  return typeof pattern === 'string' ? (req.baseUrl ?? '') + pattern : pathOf(req);
}

export const isRead = (method: string | undefined): boolean => method === 'GET' || method === 'HEAD';
