import { unescape } from 'node:querystring';
import { crc32 } from 'node:zlib';
import {
  attempt,
  ifStoreFails,
  isInput,
  type MaybePromise,
  NEVER,
  PRESENT_NAMES,
  type Saved,
  then,
} from '@x/cache-core/internal';
import { filterQuery, nameOfInput, pathOf, queryOf } from '@x/cache-core/internal/web';
import { type ListedPage, listOptions, listPage, type UrlOptions } from '../page/directory.js';
import type { PageMeta } from '../page/page.js';
import type { Location } from '../page/url-tags.js';
import type { PageAddress } from '../request/lookup.js';
import type { PageRequest } from '../request/page-request.js';
import type { Settings } from '../request/settings.js';

/** Stands for the input that every page has: which names are present on `req` and `res.locals`. */
export const OTHER_NAMES = 'req.*';
const MOST_INPUTS = 100;
const LONGEST_NAME = 160;

/** A factor or an input, as the app would write it. */
function nameOf(id: string): string {
  if (id === PRESENT_NAMES) return OTHER_NAMES;
  return isInput(id)
    ? unescape(nameOfInput(id.slice(id.indexOf(':') + 1)))
    : id.replace(/^header:/, 'header.');
}

/** As much of a URL as a key holds under these options. */
export function keyedLocation(
  { varyByRoute }: UrlOptions,
  keepsParam: Settings['keepsParam'],
  path: string,
  query: string,
): Location {
  return {
    path: varyByRoute === false ? '/' : path,
    query: keepsParam ? filterQuery(query, keepsParam) : query,
  };
}

/** Lists a page that has just been stored, and reports the inputs that set it apart from its URL's others. */
export function listStored(
  { settings, req }: PageRequest,
  { origin, varied }: PageAddress,
  { key, entry, factors }: Saved<PageMeta>,
): MaybePromise<unknown> {
  const { core, options, keepsParam, urlOptions } = settings;
  if (core.reach === 'request') return undefined;
  const inputs: Record<string, string> = {};
  const add = (name: string, value: string): void => {
    inputs[name.slice(0, LONGEST_NAME)] = (crc32(value) % 1296).toString(36);
  };
  for (const [id, value] of [...varied.factors, ...factors].slice(0, MOST_INPUTS)) add(nameOf(id), value);
  // The text of the variations ends with the factors, which are listed by themselves.
  if (options.variations !== undefined)
    add('variations', varied.text.replace(JSON.stringify([...varied.factors]), ''));
  const page: ListedPage = {
    id: key,
    until: entry.keepUntil,
    hosts: origin.forwardedHost ? [origin.host, origin.forwardedHost] : [origin.host],
    inputs,
  };
  const list = (): MaybePromise<void> =>
    then(
      listPage(core, urlOptions, keyedLocation(options, keepsParam, pathOf(req), queryOf(req)), page),
      (others) => {
        const splitting = others.length > 0 ? splittingInputs(page, others) : [];
        if (splitting.length > 0)
          core.events.announce('split', { route: entry.meta.route, inputs: splitting });
      },
    );
  return attempt(() => then(announceOptions(settings), list), ifStoreFails(undefined));
}

/** Repeated now and then, since a store may lose the list. */
function announceOptions({ core, urlOptions, announced }: Settings): MaybePromise<unknown> {
  if (urlOptions === '{}' || announced.has(urlOptions)) return undefined;
  return then(listOptions(core, urlOptions, NEVER), () => announced.add(urlOptions));
}

/** The inputs in which a page differs from the most similar other page of its URL and host. */
function splittingInputs({ hosts, inputs }: ListedPage, others: readonly ListedPage[]): string[] {
  const differences = others
    .filter((other) => other.hosts.join() === hosts.join())
    .map((other) =>
      Object.keys(inputs).filter(
        (name) => Object.hasOwn(other.inputs, name) && other.inputs[name] !== inputs[name],
      ),
    )
    .filter((names) => names.length > 0);
  return differences.sort((one, other) => one.length - other.length)[0] ?? [];
}
