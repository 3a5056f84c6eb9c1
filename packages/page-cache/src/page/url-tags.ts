import type { Core } from '@x/cache-core/internal';

/** As much of a URL as an entry's key depends on. */
export interface Location {
  readonly path?: string | undefined;
  readonly query?: string | undefined;
}

/** One text for all the spellings of a URL that Express takes for the same. Each has an entry of its own. */
function spellingOf({ path = '/', query = '' }: Location): string {
  const route = unescape(path)
    .toLowerCase()
    .replace(/(?<=.)\/$/, '');
  const pairs = query.split('&').filter((pair) => pair !== '');
  return `${route}?${pairs
    .map((pair) => unescape(pair.replaceAll('+', ' ')))
    .sort()
    .join('&')}`;
}

/** Makes the location's tag for a host. */
function taggerFor(core: Core, { path, query }: Location): (host: string) => string {
  const kind = path === undefined ? 'site' : query === undefined ? 'path' : 'url';
  const spelling = spellingOf({ path, query });
  return (host) => core.keys.ownTag(kind, host.toLowerCase().replace(/:(?:80|443)$/, '') + spelling);
}

/** The tags by which `purgePage` finds an entry: for any host, and for each name of its own. */
export function urlTags(core: Core, hosts: readonly string[], location: Location): string[] {
  return ['', ...hosts].map(taggerFor(core, location));
}

/** Ends the entries that could answer this URL. An empty `host` stands for all. */
export function purgeUrl(core: Core, host: string, path: string, query: string): Promise<void> {
  const tags = [{ path, query }, { path }, {}].map((location) => taggerFor(core, location)(host));
  return core.invalidate({ tags }, { tags: [], key: host + path + (query && `?${query}`) });
}
