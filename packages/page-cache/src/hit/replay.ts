import type { ServerResponse } from 'node:http';
import { deserialize } from 'node:v8';
import {
  answerConditions,
  attempt,
  type BrowserPolicy,
  conditionsOf,
  filledEtag,
  fillShell,
  headerSnapshot,
  type HeaderValue,
  holesOf,
  keepPrivate,
  makeNotModified,
  type MaybePromise,
  onFinalHeaders,
  retagFor,
  setBrowserPolicy,
  then,
  scopeOf,
} from '@x/cache-core/internal';
import { setCacheStatus, ttlUntil } from '../cache-status.js';
import { stitch } from '../compression/stitch.js';
import { addVary, applyHeaders, weakened, weakenIfEncoded } from '../page/headers.js';
import { type Coding, type Layout, type PageMeta, slices } from '../page/page.js';
import type { Hit } from '../request/lookup.js';
import { isNotModified } from '../rfc/conditions.js';
import { formatAge } from '../rfc/times.js';
import type { Visit } from '../visit.js';
import { asksForPart, cutToRange } from './range.js';
import { type Representation, representationFor } from './representation.js';

function restoreHead({ res }: Visit, { entry, report }: Hit): void {
  const { meta, freshUntil } = entry;
  res.statusCode = meta.status;
  if (meta.message) res.statusMessage = meta.message;
  applyHeaders(res, meta.headers);
  if (meta.negotiates) addVary(res, 'Accept-Encoding');
  if (meta.terms) res.setHeader('Age', formatAge(Date.now() - meta.terms.bornAt));
  setCacheStatus(res, report ?? { ttl: ttlUntil(freshUntil) });
}

function fillHoles(
  { settings, context, res }: Visit,
  chosen: Representation,
  layout: Layout,
): MaybePromise<Buffer> {
  const holes = holesOf(context);
  return then(
    holes.fillStored(settings.core, layout.holes, String(res.getHeader('content-type'))),
    (values) => {
      res.removeHeader('last-modified');
      if (res.statusCode < 300) res.setHeader('ETag', filledEtag(layout.digest, values));
      return chosen.coding === 'gzip'
        ? stitch(chosen.bytes, layout, values)
        : fillShell(slices(chosen.bytes, layout.lengths), values);
    },
  );
}

function answersConditions({ req, res }: Visit, { terms, layout }: PageMeta): boolean {
  const conditions = conditionsOf(req);
  if (!conditions || !terms || layout) return answerConditions(res, conditions);
  return (
    res.statusCode === 200 && isNotModified(conditions, res.getHeaders(), Date.now()) && makeNotModified(res)
  );
}

function end({ res, outlet }: Visit, body?: Buffer): void {
  if (!outlet) return void res.end(body);
  outlet.head();
  outlet.end(body);
}

/** An `httpCache` that the hit skips would have chosen the policy and the ETag for this visitor. */
function actForHttpCache({ req, res }: Visit, policy: BrowserPolicy): void {
  setBrowserPolicy(res, policy);
  const etag = res.getHeader('etag');
  if (typeof etag === 'string') res.setHeader('ETag', retagFor(etag, req));
}

/** A strong ETag names exact bytes. They are other ones if we encode them, or earlier middleware does. */
function keepEtagTrue({ req, res }: Visit, coding: Coding): void {
  const etag = res.getHeader('etag');
  if (typeof etag !== 'string' || etag.startsWith('W/')) return;
  if (coding !== 'identity') res.setHeader('ETag', weakened(etag));
  else if (req.headers['accept-encoding'] && !res.hasHeader('content-encoding'))
    onFinalHeaders(res, () => weakenIfEncoded(res, etag));
}

function send(visit: Visit, { entry }: Hit, { page, coding }: Representation, body: Buffer): void {
  const { req, res } = visit;
  const { meta } = page;
  if (res.headersSent) return;
  if (meta.private || meta.layout) keepPrivate(res);
  if (meta.policy) actForHttpCache(visit, meta.policy);
  if (coding !== 'identity') res.setHeader('Content-Encoding', coding);
  keepEtagTrue(visit, coding);
  if (res.statusCode !== 204) res.setHeader('Content-Length', body.length);
  if (answersConditions(visit, meta) || req.method === 'HEAD') return end(visit);
  end(visit, asksForPart(req, meta) ? cutToRange(req, res, body, entry.storedAt) : body);
}

export function undoHead(res: ServerResponse, earlier: ReadonlyMap<string, HeaderValue>): void {
  const { sendDate } = res;
  res.statusCode = 200;
  res.statusMessage = '';
  for (const name of res.getHeaderNames()) if (!earlier.has(name)) res.removeHeader(name);
  for (const [name, value] of earlier) if (value !== undefined) res.setHeader(name, value);
  // Node takes the removal of Date or Transfer-Encoding as a wish to go without.
  Object.assign(res, { sendDate, _removedTE: false });
}

/** The part of a hit that runs the app's code. If that fails, the error handler gets a clean response. */
function personalise(visit: Visit, hit: Hit, chosen: Representation): MaybePromise<void> {
  const { req, res, settings } = visit;
  const { layout, data } = chosen.page.meta;
  const earlier = headerSnapshot(res);
  const complete = (): MaybePromise<void> => {
    restoreHead(visit, hit);
    return then(layout ? fillHoles(visit, chosen, layout) : chosen.bytes, (body) => {
      const restored = settings.options.afterRestoreResponse?.(
        req,
        res,
        data && deserialize(Buffer.from(data, 'base64')),
      );
      return then(restored, () => send(visit, hit, chosen, body));
    });
  };
  return attempt(complete, (error) => {
    if (!res.headersSent) undoHead(res, earlier);
    setCacheStatus(res, { detail: 'error' });
    // The handler has run, so the app's error handler is out of reach.
    if (visit.outlet) {
      settings.core.events.error(error);
      res.statusCode = 500;
      return end(visit);
    }
    holesOf(visit.context).abandonReplay(visit.next);
    // In the request's scope, since the error page may have holes of its own.
    const scope = scopeOf(visit.req);
    if (scope) scope.run(() => visit.next(error));
    else visit.next(error);
  });
}

export function sendPage(visit: Visit, hit: Hit, chosen: Representation): MaybePromise<void> {
  // While it waited, a time-out middleware may have answered.
  if (visit.res.headersSent) return undefined;
  if (chosen.page.meta.layout || visit.settings.options.afterRestoreResponse)
    return personalise(visit, hit, chosen);
  restoreHead(visit, hit);
  return send(visit, hit, chosen, chosen.bytes);
}

export function countHit(visit: Visit, { state, entry }: Hit): void {
  const { core, diagnosis } = visit.settings;
  const event = visit.event(entry.meta.route);
  core.events.count('hit', state === 'stale' ? { ...event, stale: true } : event);
  diagnosis.noteHit();
}

/** Answers from a stored page. With the right body in memory and no holes, it neither waits nor copies. */
export function replay(visit: Visit, hit: Hit): MaybePromise<void> {
  countHit(visit, hit);
  return then(representationFor(visit, hit), (chosen) => sendPage(visit, hit, chosen));
}
