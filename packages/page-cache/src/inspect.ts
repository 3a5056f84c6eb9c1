import type { Cache, Inspection } from '@x/cache-core';
import { aCache, checkValue, coreOf, inspect, warnOfSurplus } from '@x/cache-core/internal';
import { listedOptions, listedPages, type UrlOptions } from './page/directory.js';
import { pageUrlOf } from './page/page-url.js';
import { canonicalHost } from './page/url-tags.js';
import { keyedLocation, OTHER_NAMES } from './record/listing.js';
import { paramFilter } from './request/settings.js';

/** One stored variant of a URL. */
export interface PageInspection extends Inspection {
  /** The host that it was stored for. */
  readonly host: string;
}

/**
 * Says what is stored for a URL: its most recently stored variants, newest first, valid or not. A bare path
 * covers every host. It changes nothing and counts as no lookup. It rejects if the store fails.
 *
 * @example
 * const [page] = await inspectPage(cache, '/posts/7');
 * if (page && !page.valid) console.log(page.cause, page.tag);
 */
export async function inspectPage(cache: Cache, url: string | URL): Promise<PageInspection[]> {
  checkValue('inspectPage()', 'the first argument', cache, aCache);
  const { host, path, query } = pageUrlOf('inspectPage()', url);
  const core = coreOf(cache);
  warnOfSurplus('inspectPage()', arguments, 2, core.events);
  const lists = ['{}', ...(await listedOptions(core)).map(({ id }) => id)].map((text) => {
    const options = JSON.parse(text) as UrlOptions;
    return listedPages(core, text, keyedLocation(options, paramFilter(options), path, query));
  });
  const pages = (await Promise.all(lists))
    .flat()
    .filter(({ hosts }) => host === '' || hosts.map(canonicalHost).includes(canonicalHost(host)))
    .map(async ({ id, hosts, inputs }): Promise<PageInspection[]> => {
      const stored = await inspect(core, id);
      const names = Object.keys(inputs).filter((name) => name !== OTHER_NAMES);
      return stored ? [{ host: hosts.at(-1) as string, ...stored, inputs: names }] : [];
    });
  return (await Promise.all(pages)).flat().sort((one, other) => one.age - other.age);
}
