import { modificationTimeOf } from './modification-time.js';
import type { HttpCacheOptions } from './options.js';
import { resourceVersionOf, type State } from './validators.js';

export const UNKNOWN: State = { modifiedAt: undefined, resourceVersion: undefined, isStrong: false };

/** Asks the app's callbacks. `versions` are those of the tags and dependencies, if there are any. */
export async function readState<Req, Params>(
  { lastModified, etagSeed, params, weakEtag }: HttpCacheOptions<Req, Params>,
  req: Req,
  versions: readonly unknown[] | undefined,
): Promise<State> {
  const ask = async (callback: typeof etagSeed): Promise<unknown> => callback?.(req, params as Params);
  const [time, seed = null] = await Promise.all([ask(lastModified), ask(etagSeed)]);
  const modifiedAt = modificationTimeOf(time);
  if (etagSeed ? seed !== null : versions)
    return {
      modifiedAt,
      resourceVersion: resourceVersionOf(seed, versions, modifiedAt),
      isStrong: !weakEtag,
    };
  // Express would add an ETag of its own, and a browser that sends one back gets no say by date.
  const standsIn = !etagSeed && modifiedAt !== undefined;
  return {
    modifiedAt,
    resourceVersion: standsIn ? resourceVersionOf(modifiedAt) : undefined,
    isStrong: false,
  };
}
