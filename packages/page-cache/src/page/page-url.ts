import { checkValue, rule } from '@x/cache-core/internal';

/** A URL as an app or an operator names it. An empty `host` means all hosts. */
export interface PageUrl {
  readonly host: string;
  readonly path: string;
  readonly query: string;
  /** Whether it ends in `/*`. */
  readonly isWildcard: boolean;
}

const BASE = 'http://any';
const isAbsolute = (url: string): boolean => /^https?:\/\//i.test(url);

const aUrl = rule(
  "a path such as '/posts/7?page=2', or a whole http or https URL",
  (value) =>
    (typeof value === 'string' || value instanceof URL) &&
    (isAbsolute(String(value)) ? URL.canParse(String(value)) : String(value).startsWith('/')),
);

export function pageUrlOf(owner: string, url: string | URL): PageUrl {
  checkValue(owner, 'the URL', url, aUrl);
  const text = String(url);
  const { host, pathname, search } = new URL(isAbsolute(text) ? text : BASE + text);
  const isWildcard = search === '' && pathname.endsWith('/*');
  return { host: isAbsolute(text) ? host : '', path: pathname, query: search.slice(1), isWildcard };
}
