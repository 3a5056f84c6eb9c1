import type { Cache } from '@x/cache-core';
import { aCache, checkValue, type Core, coreOf, warnOfSurplus } from '@x/cache-core/internal';
import { retireOldPages } from './page/old-pages.js';
import { pageUrlOf } from './page/page-url.js';
import { purgeFolder, purgeUrl, tagsOfFolder, tagsOfUrl } from './page/url-tags.js';

/**
 * Invalidates all the stored variants of a URL. A final `/*` covers the path and all below it, and a bare
 * path covers every host. It rejects if the store fails.
 *
 * @example
 * await purgePage(cache, '/posts/7');
 * await purgePage(cache, 'https://example.com/posts/*');
 */
export async function purgePage(cache: Cache, url: string | URL): Promise<void> {
  checkValue('purgePage()', 'the first argument', cache, aCache);
  const { host, path, query, isWildcard } = pageUrlOf('purgePage()', url);
  const core = coreOf(cache);
  warnOfSurplus('purgePage()', arguments, 2, core.events);
  if (!isWildcard) return purgeUrl(core, host, path, query);
  await Promise.all([purgeFolder(core, host, path.slice(0, -1)), retireOldPages(core)]);
}

/** The keys of the tags that `purgePage` invalidates for this URL. */
export function tagsPurgedBy(core: Core, url: string): string[] {
  const { host, path, query, isWildcard } = pageUrlOf('purgePage()', url);
  return isWildcard ? tagsOfFolder(core, host, path.slice(0, -1)) : tagsOfUrl(core, host, path, query);
}
