import type { ServerResponse } from 'node:http';
import type { Payload } from '@x/cache-core/internal';
import {
  type BrowserPolicy,
  type HeaderValue,
  linesOf,
  setOwnHeader,
  type Shell,
  shellDigest,
  type StoredHoles,
} from '@x/cache-core/internal/web';
import type { Fields } from '../rfc/fields.js';
import type { Terms } from '../rfc/terms.js';
import { tokensOf } from './head.js';

export type Coding = 'identity' | 'gzip' | 'br';

/** A header to set; to `add` to what earlier middleware has set; or, with no lines, to remove. */
export type StoredHeader = readonly [name: string, value: string | readonly string[], mode?: 'add'];

/** One static text of a page with holes, deflated by itself. */
export type DeflatedText = readonly [size: number, checksum: number, shift: number];

/** The holes of a page. Its bodies are then the static texts, end to end. */
export interface Layout extends StoredHoles {
  readonly lengths: readonly number[];
  readonly digest: string;
  readonly deflated?: readonly DeflatedText[];
}

/** What a page's own headers said, with `duration: 'headers'`. */
export interface SharedTerms extends Terms {
  readonly receivedAt: number;
  /** The headers that a validation goes by. */
  readonly fields: Fields;
}

/** Everything about a stored page except its bodies. The field names are part of the stored format. */
export interface PageMeta {
  readonly status: number;
  readonly message?: string | undefined;
  readonly headers: readonly StoredHeader[];
  /** The coding of each of the entry's bodies. */
  readonly codings: readonly Coding[];
  /** Whether a hit's coding follows `Accept-Encoding`. */
  readonly negotiates: boolean;
  /** Set once it has been compressed, even if that gained nothing. */
  readonly compressed?: boolean;
  readonly layout?: Layout | undefined;
  /** Whether its key holds a session, a user or a credential. */
  readonly private: boolean;
  /** Whether its key holds a value of the app's, which for a visitor with credentials may be personal. */
  readonly mayBePersonal?: boolean | undefined;
  /** Whether its reads were recorded as a CDN needs them: those of the visitor, and of `req.ip`. */
  readonly forCdn?: true | undefined;
  readonly policy?: BrowserPolicy | undefined;
  /** For `afterRestoreResponse`, serialised. */
  readonly data?: string | undefined;
  readonly route: string;
  /** The route for a hit's span, where a router has chosen one. */
  readonly spanRoute?: string | undefined;
  /** How many milliseconds the handler took. */
  readonly took?: number | undefined;
  readonly terms?: SharedTerms | undefined;
}

export type Page = Payload<PageMeta>;

/** A body that fits into one packet gains nothing from compression. */
const SMALLEST_COMPRESSED = 1024;

export function pageOf({ texts, ...stored }: Shell, facts: Omit<PageMeta, 'codings' | 'layout'>): Page {
  const { holes } = stored;
  const body = holes.length > 0 ? Buffer.concat(texts) : (texts[0] as Buffer);
  const layout =
    holes.length > 0
      ? { lengths: texts.map((text) => text.length), digest: shellDigest(texts), ...stored }
      : undefined;
  const negotiates = facts.negotiates && body.length >= SMALLEST_COMPRESSED;
  return { meta: { codings: ['identity'], layout, ...facts, negotiates }, bodies: [body] };
}

export function bodyIn({ meta, bodies }: Page, coding: Coding): Buffer | undefined {
  return bodies[meta.codings.indexOf(coding)];
}

/** Cuts bytes that lie end to end, without copying them. */
export function slices(bytes: Buffer, lengths: readonly number[]): Buffer[] {
  let at = 0;
  return lengths.map((length) => bytes.subarray(at, (at += length)));
}

export const weakened = (etag: string): string => (etag.startsWith('W/') ? etag : `W/${etag}`);

/** Weakens the handler's `etag` on a response that goes out encoded, as `compression()` leaves it strong. */
export function weakenIfEncoded(res: ServerResponse, etag: HeaderValue): void {
  const coding = res.getHeader('content-encoding');
  if (typeof etag !== 'string' || coding === undefined || res.getHeader('etag') !== etag) return;
  if (coding !== 'identity' && !etag.endsWith(`-${String(coding)}"`))
    setOwnHeader(res, 'ETag', weakened(etag));
}

export function addVary(res: ServerResponse, fields: string): void {
  const present = res.getHeader('vary');
  if (present === undefined) return void res.setHeader('Vary', fields);
  const known = tokensOf(present);
  const missing = fields.split(',').filter((field) => !known.includes(field.trim().toLowerCase()));
  if (missing.length > 0)
    res.setHeader('Vary', [...linesOf(present), ...missing.map((each) => each.trim())].join(', '));
}

export function applyHeaders(res: ServerResponse, headers: readonly StoredHeader[]): void {
  for (const [name, value, mode] of headers) {
    // Lists are copied, since Node keeps the one that it is given, and appends to it.
    if (mode === 'add') res.setHeader(name, [...linesOf(res.getHeader(name)), ...value]);
    else if (typeof value !== 'string' && value.length === 0) res.removeHeader(name);
    else if (name.length === 4 && name.toLowerCase() === 'vary') addVary(res, String(value));
    else res.setHeader(name, typeof value === 'string' ? value : [...value]);
  }
}
