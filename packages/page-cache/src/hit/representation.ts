import { type MaybePromise, then } from '@x/cache-core/internal';
import { acceptedCodings } from '../compression/codings.js';
import { plainBodyOf } from '../compression/compress.js';
import { compressed } from '../compression/jobs.js';
import { bodyIn, type Coding, type Page } from '../page/page.js';
import type { Hit } from '../request/lookup.js';
import type { Visit } from '../visit.js';
import { asksForPart } from './range.js';

/** The stored bytes that suit one request. */
export interface Representation {
  readonly page: Page;
  readonly coding: Coding;
  readonly bytes: Buffer;
}

function bestOf(page: Page, accepted: readonly Coding[]): MaybePromise<Representation> {
  for (const coding of accepted) {
    const bytes = bodyIn(page, coding);
    if (bytes) return { page, coding, bytes };
  }
  return then(plainBodyOf(page), (bytes) => ({ page, coding: 'identity', bytes }));
}

export function representationFor(
  { settings, req, wishes }: Visit,
  { key, entry }: Hit,
): MaybePromise<Representation> {
  const negotiates =
    entry.meta.negotiates && settings.compress && !wishes.noTransform && !asksForPart(req, entry.meta);
  const accepted = acceptedCodings(negotiates ? req.headers['accept-encoding'] : undefined);
  if (accepted.length === 0 || entry.meta.compressed) return bestOf(entry, accepted);
  return then(compressed(settings.core, key, entry), (page) => bestOf(page, accepted));
}
