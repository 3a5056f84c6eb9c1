import type { Request } from 'express';

/** The URL if it is a path on this site, and otherwise the home page. */
export const onThisSite = (url: string): string => (/^\/(?![/\\])\S*$/.test(url) ? url : '/');

/** The request's own URL, with a language to switch to or with none. */
export function urlOf(req: Request, language?: string): string {
  const url = new URL(onThisSite(req.originalUrl), 'http://blog.invalid');
  if (language) url.searchParams.set('lang', language);
  else url.searchParams.delete('lang');
  return onThisSite(url.pathname + url.search);
}

/** The log-in page, which leads back to where the visitor is. */
export const loginUrl = (req: Request): string =>
  req.path === '/login' ? urlOf(req) : `/login?next=${encodeURIComponent(urlOf(req))}`;
