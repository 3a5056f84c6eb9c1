import type { Core } from '@x/cache-core/internal';

// What the dashboard's forms and the command line do alike with the text that an operator gives them.

const SECOND_URL = /[\s,;](?:\/|https?:\/\/)/i;
const ROUTE_PARAMETER = /\/(?::[a-z_$]|\{|\*[a-z_$])|\{\//i;

/**
 * Why this text is probably not the one URL that it would be taken for. A real URL can look like that too, so
 * a purge still goes ahead. `wildcard` allows a final `/*`.
 */
export function problemWithUrl(text: string, { wildcard }: { wildcard: boolean }): string | undefined {
  const [path = ''] = text.split('?', 1);
  if (SECOND_URL.test(path) || /\s(?:\/|https?:\/\/)/i.test(text)) return 'Give one URL at a time.';
  const at = path.search(ROUTE_PARAMETER);
  if (at >= 0) {
    const below = wildcard ? `, or ${path.slice(0, at)}/* for all below that path` : '';
    return `This is a route's pattern, not a URL. Give one page's URL${below}. If a URL really has a colon there, write it as %3A.`;
  }
  if (!(wildcard && path === text ? path.replace(/\/\*$/, '') : path).includes('*')) return undefined;
  const rule = wildcard
    ? 'A wildcard works only as a final /*, with no query.'
    : 'Give one URL, with no wildcard.';
  return `${rule} If a URL really has an asterisk, write it as %2A.`;
}

/**
 * The keys of the tags that these names stand for: the app's own, and tables or parameters as events name them.
 * It rejects if a database can't be reached, but first invalidates the app's own tags, which need none.
 */
export async function tagsNamed(
  core: Core,
  names: readonly string[],
  ready?: Promise<unknown>,
): Promise<string[]> {
  try {
    await ready;
    return [...new Set((await Promise.all(names.map((name) => core.namedTags.resolve(name)))).flat())];
  } catch (error) {
    await core.invalidate({ tags: names.map((name) => core.keys.tag(name)) }, { tags: names });
    throw error;
  }
}
