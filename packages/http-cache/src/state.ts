import { modificationTimeOf } from './modification-time.js';
import type { HttpCacheOptions } from './options.js';
import { resourceVersionOf, type ResourceState } from './validators.js';

export const UNKNOWN: ResourceState = { modifiedAt: undefined, resourceVersion: undefined, isStrong: false };

/** Calls the app's callbacks. `versions` are those of the tags and dependencies, if there are any. */
export async function readState<Req, Params>(
  { lastModified, etagSeed, params, weakEtag }: HttpCacheOptions<Req, Params>,
  req: Req,
  versions: readonly unknown[] | undefined,
): Promise<ResourceState> {
  const ask = async (callback: typeof etagSeed): Promise<unknown> => callback?.(req, params as Params);
  const [time, seed = null] = await Promise.all([ask(lastModified), ask(etagSeed)]);
  const modifiedAt = modificationTimeOf(time);
  if (etagSeed ? seed !== null : versions)
    return {
      modifiedAt,
      resourceVersion: resourceVersionOf(seed, versions, modifiedAt),
      isStrong: !weakEtag,
    };
  // Derive an ETag from the date. Otherwise Express adds its own, and the browser's `If-None-Match` then
  // overrides `If-Modified-Since` (RFC 9110 §13.1.3).
  const etagFromDate = !etagSeed && modifiedAt !== undefined;
  return {
    modifiedAt,
    resourceVersion: etagFromDate ? resourceVersionOf(modifiedAt) : undefined,
    isStrong: false,
  };
}
