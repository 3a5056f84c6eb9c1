import type { Core } from '@x/cache-core/internal';

/** As much of a URL as an entry's key depends on. */
export interface Location {
  readonly path?: string | undefined;
  readonly query?: string | undefined;
}

/** A wildcard purge of a deeper path purges all that is below its ancestor at this depth. */
const DEEPEST_FOLDER = 16;

const decoded = (text: string): string => (text.includes('%') ? unescape(text) : text);

const canonicalPath = (path: string): string =>
  decoded(path)
    .toLowerCase()
    .replace(/(?<=.)\/$/, '');

/**
 * One form for all the spellings of a URL that Express treats as equal, so that a purge reaches all their
 * entries.
 */
export function canonicalUrl({ path = '/', query = '' }: Location): string {
  const pairs = query.split('&').filter((pair) => pair !== '');
  return `${canonicalPath(path)}?${pairs
    .map((pair) => decoded(pair.replaceAll('+', ' ')))
    .sort()
    .join('&')}`;
}

export const canonicalHost = (host: string): string => host.toLowerCase().replace(/:(?:80|443)$/, '');

/** Makes the location's tag for a host. */
function taggerFor(core: Core, { path, query }: Location): (host: string) => string {
  const kind = path === undefined ? 'site' : query === undefined ? 'path' : 'url';
  const spelling = canonicalUrl({ path, query });
  return (host) => core.keys.ownTag(kind, canonicalHost(host) + spelling);
}

/** The tag of all pages below a folder, which ends in a slash. An empty `host` means all hosts. */
export const folderTag = (core: Core, host: string, folder: string): string =>
  core.keys.ownTag('below', canonicalHost(host) + folder);

/** The folders that hold a path, from `/` down; with `itself`, also the path as a folder. */
function foldersOf(path: string, itself: boolean): string[] {
  const canonical = canonicalPath(path);
  const names = canonical === '/' ? [''] : canonical.split('/', DEEPEST_FOLDER + 2);
  if (!itself && names.length > 1) names.pop();
  let folder = '';
  return names.slice(0, DEEPEST_FOLDER + 1).map((name) => (folder += `${name}/`));
}

/**
 * The tags by which `purgePage` finds an entry: its URL's and its folders', for "any host" and for each of its
 * host names.
 */
export function urlTags(core: Core, hosts: readonly string[], location: Location): string[] {
  const tagger = taggerFor(core, location);
  // A purge of `/posts/*` reaches `/posts` by its URL's tag, but can't know the queries of `/posts?page=2`.
  const folders = foldersOf(location.path ?? '/', Boolean(location.query));
  const tags: string[] = [];
  for (const host of ['', ...hosts])
    tags.push(tagger(host), ...folders.map((folder) => folderTag(core, host, folder)));
  return tags;
}

export const tagsOfUrl = (core: Core, host: string, path: string, query: string): string[] =>
  [{ path, query }, { path }, {}].map((location) => taggerFor(core, location)(host));

/** Invalidates every entry that could be served for this URL. An empty `host` means all hosts. */
export function purgeUrl(core: Core, host: string, path: string, query: string): Promise<void> {
  const tags = tagsOfUrl(core, host, path, query);
  return core.invalidate({ tags }, { tags: [], key: host + path + (query && `?${query}`), purge: true });
}

/** The tags of a path, which ends in a slash, and of all below it. */
export function tagsOfFolder(core: Core, host: string, path: string): string[] {
  return [folderTag(core, host, foldersOf(path, true).at(-1) as string), ...tagsOfUrl(core, host, path, '')];
}

/** Invalidates every entry for a path, which ends in a slash, and for all below it. */
export function purgeFolder(core: Core, host: string, path: string): Promise<void> {
  const tags = tagsOfFolder(core, host, path);
  return core.invalidate({ tags }, { tags: [], key: `${host}${path}*`, purge: true });
}
