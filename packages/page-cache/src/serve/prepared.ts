import type { IncomingMessage } from 'node:http';
import type { Entry } from '@x/cache-core/internal';
import { conditionsOf, credentialsOf, keepPrivate, setStatus } from '@x/cache-core/internal/web';
import {
  cacheStatusText,
  declareAge,
  LIFETIME_HEADERS,
  mayGainHeaders,
  secondsUntil,
} from '../page/cache-status.js';
import type { Coding, PageMeta, StoredHeader } from '../page/page.js';
import type { PageRequest } from '../request/page-request.js';
import type { Settings } from '../request/settings.js';
import { sharedBody, WORTH_SHARING } from './shared-bodies.js';

// A page that is hit again and again mostly gets the same head. So that head is kept for a moment, and
// sent as it is wherever `replay` would have nothing to merge, evaluate or cut.

/** What a page gives to every plain request with this `Accept-Encoding`, while it has `ttl` seconds left. */
interface PreparedResponse {
  /** Those of the middleware that made it. */
  readonly settings: Settings;
  readonly acceptEncoding: string | undefined;
  readonly ttl: number | undefined;
  readonly headers: readonly { readonly name: string; readonly value: string | number }[];
  readonly body: Buffer;
}

/** The headers that `replay` merges or acts on, whether the page has them or earlier middleware set them. */
const ACTED_ON = new Set(['vary', 'cache-status', 'content-disposition', ...LIFETIME_HEADERS]);
const MOST_PER_ENTRY = 4;

const KEPT_FOR = 100;

let byEntry = new WeakMap<Entry, PreparedResponse[]>();
let keptSince = 0;

/**
 * Where to keep the responses that are made of an entry, unless this is its first hit for a while. Any store
 * gives the same object for as long as an entry is unchanged and in use.
 */
export function responsesOf(entry: Entry): PreparedResponse[] | undefined {
  const now = Date.now();
  if (Math.abs(now - keptSince) >= KEPT_FOR) [byEntry, keptSince] = [new WeakMap(), now];
  const responses = byEntry.get(entry);
  if (!responses) byEntry.set(entry, []);
  return responses;
}

const asksForWholePage = (req: IncomingMessage): boolean =>
  req.method === 'GET' && req.headers.range === undefined && !conditionsOf(req);

function isPlain({ status, headers, layout, policy, terms, private: isPrivate }: PageMeta): boolean {
  const isSetAsItIs = ([name, value]: StoredHeader): boolean =>
    typeof value === 'string' &&
    !ACTED_ON.has(name.toLowerCase()) &&
    (name.toLowerCase() !== 'etag' || value.startsWith('W/'));
  return status === 200 && !layout && !policy && !terms && !isPrivate && headers.every(isSetAsItIs);
}

/** Keeps the response for the next requests like this one. */
export function prepare(
  { req, settings }: PageRequest,
  entry: Entry<PageMeta>,
  prepared: PreparedResponse[],
  { coding, bytes }: { readonly coding: Coding; readonly bytes: Buffer },
): void {
  if (prepared.length === MOST_PER_ENTRY || settings.options.afterRestoreResponse || !isPlain(entry.meta))
    return;
  const [acceptEncoding, ttl] = [req.headers['accept-encoding'], secondsUntil(entry.freshUntil)];
  if (
    !asksForWholePage(req) ||
    prepared.some(
      (each) => each.settings === settings && each.acceptEncoding === acceptEncoding && each.ttl === ttl,
    )
  )
    return;
  const body = bytes.length >= WORTH_SHARING ? sharedBody(`${entry.id} ${coding}`, bytes) : bytes;
  const headers = entry.meta.headers.map(([name, value]) => ({ name, value: value as string | number }));
  if (entry.meta.negotiates) headers.push({ name: 'Vary', value: 'Accept-Encoding' });
  headers.push({ name: 'Cache-Status', value: cacheStatusText({ ttl }) });
  if (coding !== 'identity') headers.push({ name: 'Content-Encoding', value: coding });
  headers.push({ name: 'Content-Length', value: body.length });
  prepared.push({ settings, acceptEncoding, ttl, headers, body });
}

/** Sends the response that was kept for such a request. If there is none, it does nothing and returns false. */
export function sendPrepared(
  { req, res, settings }: PageRequest,
  entry: Entry<PageMeta>,
  prepared: readonly PreparedResponse[],
): boolean {
  if (prepared.length === 0 || !asksForWholePage(req) || res.headersSent) return false;
  const acceptEncoding = req.headers['accept-encoding'];
  const ttl = secondsUntil(entry.freshUntil);
  const response = prepared.find(
    (each) => each.settings === settings && each.acceptEncoding === acceptEncoding && each.ttl === ttl,
  );
  if (!response || res.getHeaderNames().some((name) => name === 'etag' || ACTED_ON.has(name))) return false;
  setStatus(res, 200, entry.meta.message);
  for (const { name, value } of response.headers) res.setHeader(name, value);
  if (entry.meta.mayBePersonal && credentialsOf(req, settings.credentials)) keepPrivate(res);
  if (mayGainHeaders(res)) declareAge(res, entry.storedAt);
  res.end(response.body);
  return true;
}
