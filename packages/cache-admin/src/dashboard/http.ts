import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import { isObject } from '@x/cache-core/internal';

/** A request that the dashboard turns down, in words for the operator. */
export class HttpError extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

/**
 * Whether the browser vouches that a page of this origin sent the request. Pages can't set either header,
 * and no secret is needed, so any process behind a balancer can take the form that another one served.
 */
export function isSameOrigin(headers: IncomingHttpHeaders): boolean {
  const site = headers['sec-fetch-site'];
  if (site !== undefined) return site === 'same-origin';
  // Browsers send Sec-Fetch-Site only over HTTPS and to localhost.
  const { origin, host } = headers;
  return origin !== undefined && URL.canParse(origin) && new URL(origin).host === host?.toLowerCase();
}

const HEADERS = {
  'Cache-Control': 'private, no-store',
  'Content-Security-Policy':
    "default-src 'none'; style-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'",
  // Under helmet's `no-referrer`, browsers would post our own forms with `Origin: null`.
  'Referrer-Policy': 'same-origin',
  'X-Content-Type-Options': 'nosniff',
  'X-Robots-Tag': 'noindex',
};

/** Keeps a response out of every cache, and from other sites, whatever earlier middleware allowed. */
export function protect(res: ServerResponse): void {
  for (const [name, value] of Object.entries(HEADERS)) res.setHeader(name, value);
  res.removeHeader('Access-Control-Allow-Origin');
}

export function send(res: ServerResponse, status: number, type: string, body: string): void {
  res.statusCode = status;
  res.setHeader('Content-Type', `${type}; charset=utf-8`);
  res.setHeader('Content-Length', Buffer.byteLength(body));
  res.end(res.req.method === 'HEAD' ? undefined : body);
}

const LARGEST_FORM = 64 * 1024;

function fromParser(body: unknown): URLSearchParams {
  if (typeof body === 'string' || Buffer.isBuffer(body)) return new URLSearchParams(body.toString());
  const fields = Object.entries(isObject(body) ? body : {});
  return new URLSearchParams(
    fields.filter((field): field is [string, string] => typeof field[1] === 'string'),
  );
}

/** The fields of a posted form, whether or not a body parser has read it. */
export async function readForm(req: IncomingMessage & { body?: unknown }): Promise<URLSearchParams> {
  if (req.readableEnded) return fromParser(req.body);
  const chunks: Buffer[] = [];
  let size = 0;
  // The socket stays open when we stop reading, or the answer would be lost.
  for await (const chunk of req.iterator({ destroyOnReturn: false })) {
    const bytes = Buffer.from(chunk as Buffer | string);
    chunks.push(bytes);
    if ((size += bytes.length) > LARGEST_FORM) break;
  }
  if (size <= LARGEST_FORM) return fromParser(Buffer.concat(chunks));
  req.resume();
  throw new HttpError(413, `The form is larger than ${LARGEST_FORM / 1024} kB.`);
}
