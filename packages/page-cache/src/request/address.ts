import type { IncomingMessage } from 'node:http';
import {
  type Address,
  factorReader,
  filterQuery,
  fingerprint,
  isRefusal,
  type MaybePromise,
  pathOf,
  queryOf,
  type Refusal,
  type RequestKey,
  requestKey,
  rewrittenPathOf,
  targetOf,
  then,
} from '@x/cache-core/internal';
import { isRead } from '../settings.js';
import type { Visit } from '../visit.js';
import { type Origin, originOf } from './origin.js';

export interface PageAddress extends Address {
  readonly origin: Origin;
  /** What the options added to the key. */
  readonly varied: RequestKey;
}

const ODD_URL: Refusal = { reason: 'url' };
const PLAIN_ORIGIN = /^[a-z]+:\/\/[\w.:[\]~-]*$/i;
/** Parsers disagree on where the path of any other target ends, and what it is. */
const PLAIN_TARGET = /^\/[^#\s]*$/;

/** What tells apart two requests of a method with a body, unless a function of the app's does. */
function bodyKey({ settings, req }: Visit): string {
  if (typeof settings.options.variations === 'function') return req.method ?? '';
  return req.method + fingerprint((req as IncomingMessage & { body?: unknown }).body, 'The body');
}

function urlKey({ settings, req }: Visit): string {
  const { keepsParam, options } = settings;
  if (!keepsParam && options.varyByRoute !== false) return targetOf(req);
  const query = keepsParam ? filterQuery(queryOf(req), keepsParam) : queryOf(req);
  return `${options.varyByRoute === false ? '/' : pathOf(req)}?${query}`;
}

/** Where the request's page is kept, as far as is known before its `Vary` is. */
export function addressOf(visit: Visit): MaybePromise<PageAddress | Refusal> {
  const { req, settings } = visit;
  const { core, credentials } = settings;
  const origin = originOf(req);
  const site = `${origin.protocol}://${origin.host}`;
  if (!PLAIN_ORIGIN.test(site) || !PLAIN_TARGET.test(targetOf(req))) return ODD_URL;

  return then(requestKey(core, settings.vary, req, credentials), (varied): PageAddress | Refusal => {
    if (isRefusal(varied)) return varied;
    const rewritten = settings.options.varyByRoute === false ? undefined : rewrittenPathOf(req);
    const body = isRead(req.method) ? '' : bodyKey(visit);
    const { edition = '' } = visit.context;
    const extras = [body, origin.forwarded, rewritten ?? '', edition, varied.text];
    // Each part but the URL comes with its length, so no text in one can pass for another.
    let text = `${settings.signature}.${visit.depth}`;
    for (const extra of extras) text += extra === '' ? '|' : `|${extra.length}:${extra}`;
    return {
      key: core.keys.entry('page', `${text}|${site}${urlKey(visit)}`),
      keyedBy: varied.factors,
      readFactor: factorReader(core, req, credentials, settings.headerFactor),
      origin,
      varied,
    };
  });
}
