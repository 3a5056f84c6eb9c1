import { type Core, Memo } from '@x/cache-core/internal';

/** As much of a URL as an entry's key depends on. */
export interface Location {
  readonly path?: string | undefined;
  readonly query?: string | undefined;
}

/** A wildcard purge of a deeper path purges all that is below its ancestor at this depth. */
const DEEPEST_FOLDER = 16;
const MOST_KNOWN = 500;
const LONGEST_KNOWN = 200;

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
  const parameter = (pair: string): string => decoded(pair.replaceAll('+', ' '));
  const pairs = query.includes('&')
    ? query
        .split('&')
        .filter((pair) => pair !== '')
        .map(parameter)
        .sort()
        .join('&')
    : parameter(query);
  return `${canonicalPath(path)}?${pairs}`;
}

export const canonicalHost = (host: string): string => host.toLowerCase().replace(/:(?:80|443)$/, '');

/** Makes the location's tag for a host. */
function taggerFor(core: Core, { path, query }: Location): (host: string) => string {
  const kind = path === undefined ? 'site' : query === undefined ? 'path' : 'url';
  const spelling = canonicalUrl({ path, query });
  return (host) => core.keys.ownTag(kind, canonicalHost(host) + spelling);
}

/** The tag of all pages below a folder, which ends in a slash. An empty `host` means all hosts. */
const folderTag = (core: Core, host: string, folder: string): string =>
  core.keys.ownTag('below', canonicalHost(host) + folder);

/** The deepest folder that holds a path; with `itself`, the path as a folder. */
function folderOf(path: string, itself: boolean): string {
  const canonical = canonicalPath(path);
  const names = canonical === '/' ? [''] : canonical.split('/', DEEPEST_FOLDER + 2);
  if (!itself && names.length > 1) names.pop();
  return `${names.slice(0, DEEPEST_FOLDER + 1).join('/')}/`;
}

/** Most pages share their folders with many others. */
const knownFolders = new WeakMap<Core, Memo<string, readonly string[]>>();

/** The tags of a folder and of those above it, from `/` down. */
export function folderTags(core: Core, host: string, folder: string): readonly string[] {
  let known = knownFolders.get(core);
  if (!known) knownFolders.set(core, (known = new Memo(MOST_KNOWN)));
  // A forwarded host may hold any character, so only its length tells where the folder begins.
  const id = `${host.length} ${host}${folder}`;
  const remembered = known.get(id);
  if (remembered) return remembered;
  const tags = Array.from(folder.matchAll(/\//g), ({ index }) =>
    folderTag(core, host, folder.slice(0, index + 1)),
  );
  return id.length > LONGEST_KNOWN ? tags : known.keep(id, tags);
}

/**
 * The tags by which `purgePage` finds an entry: its URL's and its folders', for "any host" and for each of its
 * host names.
 */
export function urlTags(core: Core, hosts: readonly string[], location: Location): string[] {
  const tagger = taggerFor(core, location);
  // A purge of `/posts/*` reaches `/posts` by its URL's tag, but can't know the queries of `/posts?page=2`.
  const folder = folderOf(location.path ?? '/', Boolean(location.query));
  const tags: string[] = [];
  for (const host of ['', ...hosts]) tags.push(tagger(host), ...folderTags(core, host, folder));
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
  return [folderTag(core, host, folderOf(path, true)), ...tagsOfUrl(core, host, path, '')];
}

/** Invalidates every entry for a path, which ends in a slash, and for all below it. */
export function purgeFolder(core: Core, host: string, path: string): Promise<void> {
  const tags = tagsOfFolder(core, host, path);
  return core.invalidate({ tags }, { tags: [], key: `${host}${path}*`, purge: true });
}
