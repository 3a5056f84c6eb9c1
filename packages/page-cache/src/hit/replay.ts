import type { ServerResponse } from 'node:http';
import { deserialize } from 'node:v8';
import {
  answerConditions,
  attempt,
  conditionsOf,
  contextOf,
  filledEtag,
  fillShell,
  headerSnapshot,
  type HeaderValue,
  holesOf,
  keepPrivate,
  type MaybePromise,
  NEVER,
  setBrowserPolicy,
  then,
} from '@x/cache-core/internal';
import { setCacheStatus } from '../cache-status.js';
import { stitch } from '../compression/stitch.js';
import { addVary, applyHeaders, weakened } from '../page/headers.js';
import { type Layout, slices } from '../page/page.js';
import type { Hit } from '../request/lookup.js';
import type { Visit } from '../visit.js';
import { type Representation, representationFor } from './representation.js';

function restoreHead({ res }: Visit, { entry }: Hit): void {
  const { meta, freshUntil } = entry;
  res.statusCode = meta.status;
  if (meta.message) res.statusMessage = meta.message;
  applyHeaders(res, meta.headers);
  if (meta.negotiates) addVary(res, 'Accept-Encoding');
  setCacheStatus(res, { ttl: freshUntil < NEVER ? Math.ceil((freshUntil - Date.now()) / 1000) : undefined });
}

function fillHoles(
  { settings, req, res }: Visit,
  chosen: Representation,
  layout: Layout,
): MaybePromise<Buffer> {
  const holes = holesOf(contextOf(req, res));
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

function send({ req, res }: Visit, { page, coding }: Representation, body: Buffer): void {
  const { meta } = page;
  if (res.headersSent) return;
  if (meta.private || meta.layout) keepPrivate(res);
  if (meta.policy) setBrowserPolicy(res, meta.policy);
  if (coding !== 'identity') {
    res.setHeader('Content-Encoding', coding);
    // A strong ETag names exact bytes, and these are other ones.
    const etag = res.getHeader('etag');
    if (typeof etag === 'string' && !etag.startsWith('W/')) res.setHeader('ETag', weakened(etag));
  }
  if (res.statusCode !== 204) res.setHeader('Content-Length', body.length);
  const isCurrent = answerConditions(res, conditionsOf(req));
  res.end(isCurrent || req.method === 'HEAD' ? undefined : body);
}

function undoHead(res: ServerResponse, earlier: ReadonlyMap<string, HeaderValue>): void {
  res.statusCode = 200;
  res.statusMessage = '';
  for (const name of res.getHeaderNames()) if (!earlier.has(name)) res.removeHeader(name);
  for (const [name, value] of earlier) if (value !== undefined) res.setHeader(name, value);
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
      return then(restored, () => send(visit, chosen, body));
    });
  };
  return attempt(complete, (error) => {
    if (!res.headersSent) undoHead(res, earlier);
    setCacheStatus(res, { detail: 'error' });
    holesOf(contextOf(req, res)).abandonReplay(visit.next);
    visit.next(error);
  });
}

/** Answers from a stored page. With the right body in memory and no holes, it neither waits nor copies. */
export function replay(visit: Visit, hit: Hit): MaybePromise<void> {
  const { core, diagnosis, options } = visit.settings;
  core.events.count('hit', visit.event(hit.entry.meta.route));
  diagnosis.noteHit();
  return then(representationFor(visit, hit), (chosen) => {
    // While it waited, a time-out middleware may have answered.
    if (visit.res.headersSent) return undefined;
    if (chosen.page.meta.layout || options.afterRestoreResponse) return personalise(visit, hit, chosen);
    restoreHead(visit, hit);
    return send(visit, chosen, chosen.bytes);
  });
}
