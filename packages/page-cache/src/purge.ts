import type { Cache } from '@x/cache-core';
import { aCache, checkValue, coreOf, rule, warnOfSurplus } from '@x/cache-core/internal';
import { retireOldPages } from './page/old-pages.js';
import { purgeFolder, purgeUrl } from './page/url-tags.js';

const BASE = 'http://any';
const isAbsolute = (url: string): boolean => /^https?:\/\//i.test(url);

const aUrl = rule(
  "a path such as '/posts/7?page=2', or a whole http or https URL",
  (value) =>
    (typeof value === 'string' || value instanceof URL) &&
    (isAbsolute(String(value)) ? URL.canParse(String(value)) : String(value).startsWith('/')),
);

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
  checkValue('purgePage()', 'the URL', url, aUrl);
  const core = coreOf(cache);
  warnOfSurplus('purgePage()', arguments, 2, core.events);
  const text = String(url);
  const { host, pathname, search } = new URL(isAbsolute(text) ? text : BASE + text);
  const onHost = isAbsolute(text) ? host : '';
  if (search !== '' || !pathname.endsWith('/*')) return purgeUrl(core, onHost, pathname, search.slice(1));
  await Promise.all([purgeFolder(core, onHost, pathname.slice(0, -1)), retireOldPages(core)]);
}
