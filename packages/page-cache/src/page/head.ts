import type { ServerResponse } from 'node:http';
import { appHeaders, type HeaderValue, linesOf, reasonPhraseOf } from '@x/cache-core/internal/web';

/** Headers by lower-case name. */
export type Headers = ReadonlyMap<string, HeaderValue>;

/** The status and headers as the app set them, without those that x-cache added for this one request. */
export interface Head {
  readonly status: number;
  readonly message: string | undefined;
  readonly headers: Headers;
  /** The names, as they were written. */
  readonly names: readonly string[];
  /** What earlier middleware had set when the request reached the cache. */
  readonly earlier: Headers;
}

export function headOf(res: ServerResponse & { getRawHeaderNames?(): string[] }, earlier: Headers): Head {
  const headers = appHeaders(res);
  const names = res.getRawHeaderNames?.() ?? res.getHeaderNames();
  // A hole may have removed one for this visitor.
  for (const name of headers.keys()) if (!res.hasHeader(name)) names.push(name);
  const message = reasonPhraseOf(res);
  return { status: res.statusCode, message, headers, names, earlier };
}

/** The members of a comma-separated header, in lower case. */
export function tokensOf(value: HeaderValue): string[] {
  if (value === undefined) return [];
  const tokens = linesOf(value).join(',').toLowerCase().split(',');
  return tokens.map((token) => token.trim()).filter((token) => token !== '');
}

/** The `Set-Cookie` lines of the handler and later middleware. */
export function handlersCookies({ headers, earlier }: Head): string[] {
  const before = linesOf(earlier.get('set-cookie'));
  return linesOf(headers.get('set-cookie')).filter((line) => !before.includes(line));
}
