import type { IncomingMessage } from 'node:http';
import { posix } from 'node:path';
import { unescape } from 'node:querystring';
import { types } from 'node:util';
import { rule, type Rules } from '../foundation/check.js';
import { pathOf, rewrittenPathOf } from './target.js';

/** Full paths with `*` wildcards, or regular expressions. Letter case and a trailing slash don't matter. */
export type PathPatterns = string | RegExp | readonly (string | RegExp)[];

export interface FilterOptions {
  /** The paths that the middleware applies to; `/posts/*` covers `/posts` too. Default: all. */
  only?: PathPatterns;
  /** The paths that it leaves alone, even if `only` lists them. Default: none. */
  except?: PathPatterns;
}

type Matcher = (path: string) => boolean;

// "/posts/:id" would match nothing, and so quietly fail to keep a route out of the cache.
const isPattern = (value: unknown): boolean =>
  types.isRegExp(value) ||
  (typeof value === 'string' && /^[/*]/.test(value) && !/\/:|\?|\/\*[a-z]+$/i.test(value));

const somePaths = rule(
  "full paths with * as the only wildcard, such as '/admin/*', or regular expressions",
  (value) => (Array.isArray(value) ? value.every(isPattern) : isPattern(value)),
);

export const FILTER_RULES = { only: somePaths, except: somePaths } as const satisfies Rules;

/** Returns a test for whether the middleware applies to a request. */
export function pathFilter({ only, except }: FilterOptions): (req: IncomingMessage) => boolean {
  if (only === undefined && except === undefined) return () => true;
  const listed = only === undefined ? () => true : matcherOf(only);
  const excepted = matcherOf(except ?? []);
  return (req) => {
    const path = pathOf(req);
    const plain = plainPath(path);
    const rewritten = rewrittenPathOf(req);
    if (excepted(path) || (plain !== path && excepted(plain))) return false;
    return !(rewritten !== undefined && excepted(rewritten)) && listed(plain);
  };
}

function matcherOf(patterns: PathPatterns): Matcher {
  const matchers = [patterns].flat().map((pattern): Matcher => {
    if (typeof pattern === 'string') return wildcardMatcher(pattern);
    const expression = new RegExp(pattern.source, `${pattern.flags.replace(/[giy]/g, '')}i`);
    return (path) => expression.test(path);
  });
  return (path) => {
    const bare = withoutSlash(path.toLowerCase());
    return matchers.some((matches) => matches(bare) || matches(`${bare}/`));
  };
}

const withoutSlash = (path: string): string => (path.endsWith('/') ? path.slice(0, -1) : path);

// Not a regular expression, whose time would grow with a power of the path's length.
function wildcardMatcher(pattern: string): Matcher {
  const [first = '', ...middle] = withoutSlash(pattern.toLowerCase()).split('*');
  const last = middle.pop();
  if (last === undefined) return (path) => path === first;
  return (path) => {
    if (!path.startsWith(first)) return false;
    let from = first.length;
    for (const piece of middle) {
      const at = path.indexOf(piece, from);
      if (at < 0) return false;
      from = at + piece.length;
    }
    return path.length - last.length >= from && path.endsWith(last);
  };
}

/** The path as a file server or a route parameter would read it. */
function plainPath(path: string): string {
  return /[%\\]|\/[/.]/.test(path) ? posix.normalize(unescape(path).replaceAll('\\', '/')) : path;
}
