import type { IncomingMessage, ServerResponse } from 'node:http';
import { parse, unescape } from 'node:querystring';
import { attempt, isObject, unwatched } from '@x/cache-core/internal';
import { pathOf, queryOf, rewrittenPathOf, routedQueryOf } from '@x/cache-core/internal/web';
import type { PageRequest } from '../request/page-request.js';

// What earlier middleware has put where it passes for a part of the request, or where no read is seen. The page
// cache keys by all of it. A CDN has only the request as it was sent, and can't know what the choice went by.

type Routed = IncomingMessage & {
  params?: unknown;
  query?: unknown;
  body?: unknown;
  app?: { get?(setting: string): unknown };
};

const wordsIn = (text: string): string[] => text.match(/\p{L}+|\d+/gu) ?? [];

/** The route's pattern may be out of reach, so a parameter counts as the path's if all its words are there. */
function hasOwnParams(req: Routed): boolean {
  const values = isObject(req.params) ? Object.values(req.params).flat() : [];
  const inPath = values.length > 0 ? wordsIn(unescape(pathOf(req))) : [];
  return values.some(
    (value) => isObject(value) || wordsIn(String(value ?? '')).some((word) => !inPath.includes(word)),
  );
}

/** The names of the choices that shape a page even if it is not seen to read them. Call it as the request arrives. */
export function earlierChoices(request: PageRequest): string[] {
  const req: Routed = request.req;
  const res: ServerResponse & { __?: unknown } = request.res;
  const isChosen = unwatched(() => ({
    'req.url': rewrittenPathOf(req) !== undefined || routedQueryOf(req) !== queryOf(req),
    'req.params': hasOwnParams(req),
    'req.body': isObject(req.body) && Object.keys(req.body).length > 0,
    'response.status': res.statusCode !== 200,
    'response.content-type': res.hasHeader('content-type'),
    'response.content-language': res.hasHeader('content-language'),
    // i18n puts its translator on the response.
    'response.locale': res.__ !== undefined,
  }));
  return Object.entries(isChosen).flatMap(([name, is]) => (is ? name : []));
}

/** Whether `req.query` differs from what the URL says. Call it as the request arrives. */
export function hasChangedQuery(req: Routed): boolean {
  if (!Object.hasOwn(req, 'query')) return false;
  const differs = (): boolean => {
    const parser = (req.app?.get?.('query parser fn') ?? parse) as typeof parse;
    return JSON.stringify(req.query) !== JSON.stringify(parser(queryOf(req)));
  };
  return attempt(
    () => unwatched(differs),
    () => true,
  ) as boolean;
}

/** Whether a header differs from the lines that were sent. Of repeated lines, Node joins all or keeps the first. */
export function isChangedHeader({ headers, rawHeaders }: IncomingMessage, name: string): boolean {
  const sent = rawHeaders.filter((_, at) => at % 2 === 1 && rawHeaders[at - 1]?.toLowerCase() === name);
  return headers[name] !== sent[0] && headers[name] !== sent.join(', ');
}
