import type { Reason } from '@x/cache-core/internal';
import { hasHoles, type InputReader, reduceInputs, routeOf } from '@x/cache-core/internal/web';
import { tokensOf } from '../page/head.js';
import type { CdnSettings } from '../request/cdn-options.js';
import { originOf } from '../request/lookup.js';
import type { PageRequest } from '../request/page-request.js';
import { isChangedHeader } from './earlier-choices.js';

// Which requests a CDN may answer with a page. It tells them apart only by the URL and by `Vary`.

/** All that one response has used of its request. */
export interface RequestReads {
  /** Texts by path, for the page and for its late reads. One path may have another text in each. */
  readonly inputs: readonly ReadonlyMap<string, string>[];
  readonly reader: InputReader;
  readonly factorIds: readonly string[];
  /** The names of what else it depends on, which no header can stand for. */
  readonly others: readonly string[];
}

/** A part of the URL, a header, or a function whose reads are among the inputs. Any other is of the session. */
const REDUCIBLE_FACTOR = /^(?:route$|param:|header:|factor:)/;

/** A proxy adds these on the way to the app, perhaps after it has looked into its cache. */
const ADDRESS_HEADERS = [
  'x-forwarded-for',
  'forwarded',
  'x-real-ip',
  'fastly-client-ip',
  'cf-connecting-ip',
  'true-client-ip',
];

/** The request headers that the response must name in `Vary`, or why it can't be offered. */
export function varyFor(
  request: PageRequest,
  { purger, ignored }: CdnSettings,
  reads: RequestReads,
): string[] | Reason {
  const { req, res, settings } = request;
  if (!reads.factorIds.every((id) => REDUCIBLE_FACTOR.test(id))) return 'cdn-visitor';
  const reduced = reads.inputs.map((inputs) => reduceInputs(inputs, reads.reader, ignored));
  const ofFactors = reads.factorIds.flatMap((id) =>
    id.startsWith('header:') ? id.slice('header:'.length) : [],
  );
  const read = [...reduced.flatMap((each) => each.headers), ...ofFactors];
  const headers = [...read, ...tokensOf(res.getHeader('vary'))];
  // The page belongs to the forwarded host and is purged by it, but the CDN files it under `Host`.
  const isForwarded = req.headers['x-forwarded-host'] && originOf(req).host !== req.headers.host;
  if (isForwarded && !ignored.includes('header.x-forwarded-host')) headers.push('x-forwarded-host');
  const unseen = [
    ...headers.filter((name) => ADDRESS_HEADERS.includes(name)),
    ...read.filter((name) => isChangedHeader(req, name)),
  ].map((name) => `header.${name}`);
  const other =
    reduced.find((each) => each.other)?.other ??
    [...reads.others, ...unseen].find((name) => !ignored.includes(name));
  if (other !== undefined) return refuseInput(request, other);

  const credentials = new Set(['cookie', ...settings.credentials.headers]);
  const isForGuests =
    settings.options.shared !== true || hasHoles(res) || reduced.some((each) => each.readsVisitor);
  const vary = [...new Set([...headers, ...(isForGuests ? credentials : [])])];
  const { honoursVary, bypassesCredentials } = purger.adapter;
  // Every CDN keeps the codings apart by itself.
  const isCovered = (name: string): boolean =>
    name === 'accept-encoding' || (bypassesCredentials === true && credentials.has(name));
  return honoursVary || vary.every(isCovered) ? vary : 'cdn-vary';
}

function refuseInput({ req, settings }: PageRequest, name: string): Reason {
  const message =
    `The page on ${routeOf(req)} is not offered to the CDN: it depends on ${name}, which a CDN can't see. ` +
    'If that is the same for all guests, or follows from the URL or a header in Vary, list it in cdn.ignoreInputs';
  settings.core.events.warn('cdn-input', message, name);
  return 'cdn-input';
}
