import { addToList, type Core, type Listed, listIn, type MaybePromise } from '@x/cache-core/internal';
import { canonicalUrl, type Location } from './url-tags.js';

/*
 * A page's key depends on its middleware's options and on its request, so nobody can work it out from a URL.
 * Each URL therefore has a short list in the store, of the pages that were last stored for it. No lookup reads
 * these lists, and one that is lost only hides its pages from `inspectPage`.
 */

/** A stored page. Its id is its key. */
export interface ListedPage extends Listed {
  /** The host as it was asked for, and a proxy's name for it. */
  readonly hosts: readonly string[];
  /** The name of each input and factor, with a few bits of its value's digest: enough to see that two differ. */
  readonly inputs: Readonly<Record<string, string>>;
}

/** The options that leave parts of a URL out of a key. */
export interface UrlOptions {
  readonly varyByRoute?: boolean | undefined;
  readonly varyByParam?: readonly string[] | undefined;
  readonly ignoreParams?: readonly string[] | undefined;
}

const LIST_SIZE = 6000;

const optionsKey = (core: Core): string => core.keys.state(['url-options']);
const listKey = (core: Core, options: string, location: Location): string =>
  core.keys.note(`${options} ${JSON.stringify(core.version)} ${canonicalUrl(location)}`);

/** Lists a page under the part of its URL that its key holds. Returns the other pages of that URL. */
export function listPage(
  core: Core,
  options: string,
  location: Location,
  page: ListedPage,
): MaybePromise<ListedPage[]> {
  return addToList(core.records, listKey(core, options, location), page, LIST_SIZE);
}

export async function listedPages(core: Core, options: string, location: Location): Promise<ListedPage[]> {
  return listIn((await core.records.readLatest([listKey(core, options, location)]))[0]);
}

/** Notes that pages are stored under these `UrlOptions`, given as JSON. */
export function listOptions(core: Core, options: string, until: number): MaybePromise<unknown> {
  return addToList(core.records, optionsKey(core), { id: options, until }, LIST_SIZE);
}

export async function listedOptions(core: Core): Promise<Listed[]> {
  return listIn((await core.records.readLatest([optionsKey(core)]))[0]);
}
