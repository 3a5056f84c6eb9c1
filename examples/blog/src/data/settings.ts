import type { Params } from '@x/db-params';

export const DEFAULT_SETTINGS = { siteTitle: 'Cache Notes', postsPerPage: 4 };

export type Settings = typeof DEFAULT_SETTINGS;

/** The command line can store any value, so one that the blog can't use gives way to the default. */
export async function readSettings(params: Params<Settings>): Promise<Settings> {
  const [title, perPage] = await Promise.all([params.get('siteTitle'), params.get('postsPerPage')]);
  return {
    siteTitle: (typeof title !== 'object' && String(title).trim()) || DEFAULT_SETTINGS.siteTitle,
    postsPerPage: Number.isSafeInteger(perPage) && perPage > 0 ? perPage : DEFAULT_SETTINGS.postsPerPage,
  };
}
