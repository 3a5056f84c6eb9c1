import type { MissCause } from '@x/cache-core';
import type { PageInspection } from '@x/page-cache';
import { size, span } from './sizes.js';

/** What each cause of a miss means, and what can be done about it. */
export const MISS_CAUSES: Readonly<Record<MissCause, string>> = {
  absent:
    'It was new, or the store had dropped it. If that is common, raise `duration` or the size of the store, or set `ignoreParams`.',
  expired: 'It had expired. Raise `duration`, or set `staleWhileRevalidate`.',
  invalidated: 'A tag was invalidated. If that is common, use a narrower tag, or a hole.',
  dependency:
    'A dependency had changed, or this process did not know it. Declare those that a handler adds in `createCache({ dependencies })`.',
  variant:
    'It was stored only for other inputs. Show what differs through a hole, or list an input that changes nothing in `ignoreInputs`.',
  store: "The store failed. See the cache's `error` event.",
};

export const NOTHING_STORED = 'No page is stored for this URL.';

function stateOf({ valid, cause, tag, unchecked }: PageInspection, label: (name: string) => string): string {
  if (valid) return unchecked.length > 0 ? 'valid, as far as this process can check' : 'valid';
  if (cause === 'invalidated') return `invalidated by ${label(tag ?? '')}`;
  return cause === 'dependency' ? 'invalid: a dependency has changed' : 'expired';
}

/** An inspection in words, as titled lines. `label` prepares each name for showing. */
export function inspectionInWords(
  page: PageInspection,
  label: (name: string) => string,
): [title: string, text: string | readonly string[]][] {
  const { ttl, unchecked } = page;
  const list = (names: readonly string[]): string | string[] =>
    names.length > 0 ? [...new Set(names.map(label))] : 'none';
  const lifetime = (seconds: number): string =>
    seconds > 0 ? `in ${span(seconds * 1000)}` : `${span(-seconds * 1000)} ago`;
  return [
    ['State', stateOf(page, label)],
    ['Host', label(page.host)],
    ['Age', span(page.age * 1000)],
    ['Expiry', ttl === undefined ? 'never' : lifetime(ttl)],
    ['Size', size(page.size)],
    ['Tags', list(page.tags)],
    ['Dependencies', list(page.dependencies)],
    ...(unchecked.length > 0 ? [['Not checked', list(unchecked)] as [string, string[]]] : []),
    ['Inputs', list(page.inputs)],
    ['Holes', list(page.holes)],
  ];
}
