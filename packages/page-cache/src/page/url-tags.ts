import type { Core } from '@x/cache-core/internal';

/** As much of a URL as an entry's key depends on. */
export interface Location {
  readonly path?: string | undefined;
  readonly query?: string | undefined;
}

/**
 * One form for all the spellings of a URL that Express treats as equal, so that a purge reaches all their
 * entries.
 */
function canonicalUrl({ path = '/', query = '' }: Location): string {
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
  const spelling = canonicalUrl({ path, query });
  return (host) => core.keys.ownTag(kind, host.toLowerCase().replace(/:(?:80|443)$/, '') + spelling);
}

/** The tags by which `purgePage` finds an entry: one for "any host", and one for each of its host names. */
export function urlTags(core: Core, hosts: readonly string[], location: Location): string[] {
  return ['', ...hosts].map(taggerFor(core, location));
}

/** Invalidates every entry that could be served for this URL. An empty `host` means all hosts. */
export function purgeUrl(core: Core, host: string, path: string, query: string): Promise<void> {
  const tags = [{ path, query }, { path }, {}].map((location) => taggerFor(core, location)(host));
  return core.invalidate({ tags }, { tags: [], key: host + path + (query && `?${query}`) });
}
