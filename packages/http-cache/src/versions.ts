import { createCache, nullStore } from '@x/cache-core';
import {
  type Core,
  coreOf,
  type DependencyParts,
  ifStoreFails,
  type Policy,
  type RequestContext,
  tagKeysOf,
} from '@x/cache-core/internal';
import { OWNER } from './options.js';

/** The tags and dependencies of one request. */
export type Sources = Pick<Policy, 'tags' | 'dependency'>;

/** A tag's version is kept this long after it was last asked for. A new one costs each client one 200. */
const VERSION_KEPT_MS = 24 * 60 * 60_000;

let samplingCore: Core | undefined;

/** Without a cache, dependencies are sampled by one that stores nothing. */
export const coreWithoutStore = (): Core => (samplingCore ??= coreOf(createCache({ store: nullStore() })));

export function requireCacheFor(tags: unknown, { tags: inner, states }: DependencyParts): void {
  if (tags !== undefined) throw new TypeError(`${OWNER}: the "tags" option needs the "cache" option`);
  if (inner.length + states.length === 0) return;
  throw new TypeError(`${OWNER}: a "dependency" on tags or on global state needs the "cache" option`);
}

/** The present state of the sources, or nothing if the store or a dependency fails. */
export async function versionsOf(
  core: Core,
  sources: Sources,
  request: RequestContext,
): Promise<unknown[] | undefined> {
  const tagKeys = tagKeysOf(core.keys, sources).sort();
  const keepUntil = Date.now() + VERSION_KEPT_MS;
  // Without tags, skip the cache's own flush version, so that processes that share no store agree on the
  // ETag.
  const versions = await Promise.all([
    tagKeys.length > 0 ? core.tagVersions.versions(tagKeys, keepUntil).catch(ifStoreFails(undefined)) : [],
    ...sources.dependency.probes.map((probe) => core.sampler.sample(probe, request)),
  ]);
  return versions.includes(undefined) ? undefined : versions;
}

/** Whether data that the request read before we asked for the versions may be older than they are. */
export async function invalidatedSince(core: Core, sources: Sources, since: number): Promise<boolean> {
  const tagKeys = tagKeysOf(core.keys, sources);
  if (tagKeys.length === 0) return false;
  try {
    const touched = await core.tagVersions.touched({ since }, [core.keys.root, ...tagKeys]);
    if (touched !== 'unknown') return touched === 'yes';
    // The history doesn't reach back that far, but the tags' records may.
    return typeof (await core.tagVersions.stampTags(tagKeys, { since }, Date.now())) === 'string';
  } catch (error) {
    return ifStoreFails(true)(error);
  }
}
