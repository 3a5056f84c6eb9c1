import type { IncomingMessage, ServerResponse } from 'node:http';
import type { EntryEvent } from '@x/cache-core';
import {
  attempt,
  deserializePlain,
  isPending,
  type MaybePromise,
  scopeOf,
  then,
} from '@x/cache-core/internal';
import {
  answerConditions,
  type BrowserPolicy,
  conditionsOf,
  credentialsOf,
  filledEtag,
  fillShell,
  headerSnapshot,
  type HeaderValue,
  holesOf,
  keepPrivate,
  makeNotModified,
  onFinalHeaders,
  retagFor,
  setBrowserPolicy,
  setStatus,
} from '@x/cache-core/internal/web';
import { cacheStatusText, declareAge, secondsUntil, setCacheStatus } from '../page/cache-status.js';
import { acceptedCodings } from '../page/compression/codings.js';
import { plainBodyOf } from '../page/compression/compress.js';
import { compressed } from '../page/compression/jobs.js';
import { stitch } from '../page/compression/stitch.js';
import {
  addVary,
  applyHeaders,
  bodyIn,
  type Coding,
  type Layout,
  type Page,
  type PageMeta,
  slices,
  weakened,
  weakenIfEncoded,
} from '../page/page.js';
import { OPEN_TELEMETRY, setSpanRoute } from '../page/tracing.js';
import type { Hit } from '../request/lookup.js';
import type { PageRequest } from '../request/page-request.js';
import { isNotModified } from '../rfc/conditions.js';
import { formatAge } from '../rfc/times.js';
import { prepare, responsesOf, sendPrepared } from './prepared.js';
import { cutToRange } from './range.js';
import { sharedBody, WORTH_SHARING } from './shared-bodies.js';
import { streamPage } from './stream.js';

/** The stored bytes that suit one request. */
export interface Representation {
  readonly page: Page;
  readonly coding: Coding;
  readonly bytes: Buffer;
}

/** The bytes to send, or a function that streams them. */
type Body = Buffer | (() => void);

/** Serves a stored page. With the right body in memory and no holes, it neither waits nor copies. */
export function replay(request: PageRequest, hit: Hit): MaybePromise<void> {
  countHit(request, hit);
  const { spanRoute } = hit.entry.meta;
  if (spanRoute !== undefined && OPEN_TELEMETRY in globalThis) setSpanRoute(spanRoute);
  const prepared = hit.report ? undefined : responsesOf(hit.entry);
  if (prepared && sendPrepared(request, hit.entry, prepared)) return undefined;
  const chosen = representationFor(request, hit);
  if (isPending(chosen)) return chosen.then((ready) => sendPage(request, hit, ready));
  if (prepared) prepare(request, hit.entry, prepared, chosen);
  return sendPage(request, hit, chosen);
}

export function countHit(request: PageRequest, { state, entry }: Hit): void {
  const { core, diagnosis } = request.settings;
  const { route, took } = entry.meta;
  const event: EntryEvent & { stale?: boolean; saved?: number } = request.event(route);
  // The handler runs for a stale page too, in the background.
  if (state === 'stale') event.stale = true;
  else if (took !== undefined && !request.isVerified) event.saved = took;
  core.events.count('hit', event);
  if (diagnosis.sinceLastHit.size > 0) diagnosis.sinceLastHit.clear();
}

export function representationFor(
  { settings, req, requested }: PageRequest,
  { key, entry }: Hit,
): MaybePromise<Representation> {
  const negotiates =
    entry.meta.negotiates && settings.compress && !requested.noTransform && !asksForPart(req, entry.meta);
  const accepted = acceptedCodings(negotiates ? req.headers['accept-encoding'] : undefined);
  if (accepted.length === 0 || entry.meta.compressed) return bestOf(entry, accepted);
  return then(compressed(settings.core, key, entry), (page) => bestOf(page, accepted));
}

function bestOf(page: Page, accepted: readonly Coding[]): MaybePromise<Representation> {
  for (const coding of accepted) {
    const bytes = bodyIn(page, coding);
    if (bytes) return { page, coding, bytes };
  }
  return then(plainBodyOf(page), (bytes) => ({ page, coding: 'identity', bytes }));
}

/**
 * Whether a range is served. A page with holes differs for each request, so its ranges would not fit
 * together.
 */
function asksForPart(req: IncomingMessage, { status, layout }: PageMeta): boolean {
  return req.headers.range !== undefined && req.method === 'GET' && status === 200 && !layout;
}

export function sendPage(request: PageRequest, hit: Hit, chosen: Representation): MaybePromise<void> {
  // While it waited, a time-out middleware may have answered.
  if (request.res.headersSent) return undefined;
  if (chosen.page.meta.layout || request.settings.options.afterRestoreResponse)
    return personalise(request, hit, chosen);
  restoreHead(request, hit);
  return send(request, hit, chosen, chosen.bytes);
}

/** The part of a hit that runs the app's code. If that fails, the error handler gets a clean response. */
function personalise(request: PageRequest, hit: Hit, chosen: Representation): MaybePromise<void> {
  const { req, res, settings } = request;
  const { layout, data } = chosen.page.meta;
  const earlier = headerSnapshot(res);
  const complete = (): MaybePromise<void> => {
    restoreHead(request, hit);
    return then(layout ? fillHoles(request, chosen, layout) : chosen.bytes, (body) => {
      const restored = settings.options.afterRestoreResponse?.(
        req,
        res,
        data && deserializePlain(Buffer.from(data, 'base64')),
      );
      return then(restored, () => send(request, hit, chosen, body));
    });
  };
  return attempt(complete, (error) => {
    if (!res.headersSent) undoHead(res, earlier);
    setCacheStatus(res, { detail: 'error' });
    // The handler has run, so the app's error handler is out of reach.
    if (request.directOutput) {
      settings.core.events.error(error);
      res.statusCode = 500;
      return end(request);
    }
    holesOf(request.context).abandonReplay(request.next);
    // In the request's scope, since the error page may have holes of its own.
    const scope = scopeOf(request.req);
    if (scope) scope.run(() => request.next(error));
    else request.next(error);
  });
}

function restoreHead({ res }: PageRequest, { entry, report }: Hit): void {
  const { meta, freshUntil } = entry;
  const status = report ?? { ttl: secondsUntil(freshUntil) };
  setStatus(res, meta.status, meta.message);
  applyHeaders(res, meta.headers);
  // One list of the names costs less than a question to Node about each.
  const names = res.getHeaderNames();
  if (meta.negotiates && names.includes('vary')) addVary(res, 'Accept-Encoding');
  else if (meta.negotiates) res.setHeader('Vary', 'Accept-Encoding');
  if (meta.terms) res.setHeader('Age', formatAge(Date.now() - meta.terms.bornAt));
  // Nothing records a hit, so there is no need to note that the header is our own.
  if (names.includes('cache-status')) setCacheStatus(res, status);
  else res.setHeader('Cache-Status', cacheStatusText(status));
}

/** Resets the status and headers to what they were before a page or the handler changed them. */
export function undoHead(res: ServerResponse, earlier: ReadonlyMap<string, HeaderValue>): void {
  const { sendDate } = res;
  setStatus(res, 200, '');
  for (const name of res.getHeaderNames()) if (!earlier.has(name)) res.removeHeader(name);
  for (const [name, value] of earlier) if (value !== undefined) res.setHeader(name, value);
  // Removing Date or Transfer-Encoding tells Node not to generate them, so undo that too.
  Object.assign(res, { sendDate, _removedTE: false });
}

function fillHoles(request: PageRequest, chosen: Representation, layout: Layout): MaybePromise<Body> {
  const { settings, context, res } = request;
  const holes = holesOf(context);
  return then(
    holes.fillStored(settings.core, layout, String(res.getHeader('content-type'))),
    (values): Body => {
      const isStream = typeof values === 'function';
      res.removeHeader('last-modified');
      if (isStream || holes.hasFallback) res.removeHeader('etag');
      else if (res.statusCode < 300) res.setHeader('ETag', filledEtag(layout.digest, values));
      if (isStream) return () => streamPage(request, chosen, layout, values);
      return chosen.coding === 'gzip'
        ? stitch(chosen.bytes, layout, values)
        : fillShell(slices(chosen.bytes, layout.lengths), values);
    },
  );
}

function send(request: PageRequest, { entry }: Hit, { page, coding }: Representation, body: Body): void {
  const { req, res } = request;
  const { meta } = page;
  if (res.headersSent) return;
  const isPersonal = meta.mayBePersonal && credentialsOf(req, request.settings.credentials);
  if (meta.private || isPersonal || (meta.layout && holesOf(request.context).arePrivate)) keepPrivate(res);
  if (meta.policy) applyHttpCachePolicy(request, meta.policy);
  if (!request.settings.byHeaders) declareAge(res, entry.storedAt);
  if (coding !== 'identity') res.setHeader('Content-Encoding', coding);
  weakenEtagIfNeeded(request, coding);
  if (res.statusCode !== 204 && typeof body !== 'function') res.setHeader('Content-Length', body.length);
  if (applyConditions(request, meta) || req.method === 'HEAD') return end(request);
  if (typeof body === 'function') return body();
  const bytes =
    body.length >= WORTH_SHARING && !meta.layout ? sharedBody(`${entry.id} ${coding}`, body) : body;
  end(request, asksForPart(req, meta) ? cutToRange(req, res, bytes, entry.storedAt) : bytes);
}

/** A hit skips any later `httpCache`, so apply its `Cache-Control` policy and per-user ETag here. */
function applyHttpCachePolicy({ req, res }: PageRequest, policy: BrowserPolicy): void {
  setBrowserPolicy(res, policy);
  const etag = res.getHeader('etag');
  if (typeof etag === 'string') res.setHeader('ETag', retagFor(etag, req));
}

/**
 * A strong ETag identifies exact bytes (RFC 9110 §8.8.1), so weaken it if we or earlier middleware encode the
 * body.
 */
function weakenEtagIfNeeded({ req, res }: PageRequest, coding: Coding): void {
  const etag = res.getHeader('etag');
  if (typeof etag !== 'string' || etag.startsWith('W/')) return;
  if (coding !== 'identity') res.setHeader('ETag', weakened(etag));
  else if (req.headers['accept-encoding'] && !res.hasHeader('content-encoding'))
    onFinalHeaders(res, () => weakenIfEncoded(res, etag));
}

function applyConditions({ req, res }: PageRequest, { terms, layout }: PageMeta): boolean {
  const conditions = conditionsOf(req);
  if (!conditions || !terms || layout) return answerConditions(res, conditions);
  return (
    res.statusCode === 200 && isNotModified(conditions, res.getHeaders(), Date.now()) && makeNotModified(res)
  );
}

function end({ res, directOutput }: PageRequest, body?: Buffer): void {
  if (directOutput) {
    directOutput.head();
    return directOutput.end(body);
  }
  // When `end` writes the head, Node 20 takes the Latin-1 of a file's name for UTF-8, and garbles it.
  if (res.hasHeader('content-disposition')) res.writeHead(res.statusCode);
  res.end(body);
}
