import type { MissCause } from '../foundation/events.js';
import { openCachesNamed, type TrackedCache } from '../scope/tracked-cache.js';
import { type Entry, NEVER } from '../storage/records.js';
import { FLUSH_TAG, isStateTag, PURGE_TAG, tagName } from '../storage/tag-names.js';
import { causeOfMiss } from './miss-cause.js';
import { type Found, Reader } from './reader.js';

/** What is stored for a value or a page. */
export interface Inspection {
  /** Whether it is fresh, and nothing that it depends on has changed. */
  readonly valid: boolean;
  /** If it is not valid: the cause of the miss that a lookup would be. */
  readonly cause?: MissCause;
  /** With the cause `invalidated`. */
  readonly tag?: string;
  /** Seconds since it was stored. */
  readonly age: number;
  /** Seconds until it expires, negative once it has. Unset if it never does. */
  readonly ttl?: number;
  /** In bytes, with a page's compressed copies. For a value in memory it is an estimate. */
  readonly size: number;
  /** Tables, parameters and the values that it read are among them, as `table:…`, `param:…` and `value:…`. */
  readonly tags: readonly string[];
  readonly dependencies: readonly string[];
  /** The dependencies and other caches that this process doesn't know. `valid` takes no account of them. */
  readonly unchecked: readonly string[];
  /** What a page's key holds of its request, besides the URL. */
  readonly inputs: readonly string[];
  readonly holes: readonly string[];
}

const ANY_HOLE = { has: () => true };

/** Describes the entry at a key, valid or not, and changes nothing. It rejects if the store fails. */
export async function inspect(cache: TrackedCache, key: string): Promise<Inspection | undefined> {
  // An invalidation that is still waiting for the store would make an outdated entry look valid.
  await cache.tagVersions.backlog.drain();
  const [entry] = await cache.records.readLatest([key]);
  if (entry?.kind !== 'entry') return undefined;
  // The command line knows none of the app's holes, and not all of its dependencies.
  const samples = entry.samples.filter(([id]) => cache.sampler.find(id));
  const foreign = entry.foreign.filter((stamps) => openCachesNamed(stamps.cache).length > 0);
  const checkable = { ...entry, samples, foreign };
  const [found] = (await new Reader(cache, ANY_HOLE).validate([key], [checkable], undefined)) as [Found];
  const [states, tags] = [namesIn(entry, true), namesIn(entry, false)];
  const now = Date.now();
  return {
    ...(found.state === 'fresh' ? { valid: true } : { valid: false, ...causeOfMiss(found) }),
    age: (now - entry.storedAt) / 1000,
    ...(entry.freshUntil < NEVER && { ttl: (entry.freshUntil - now) / 1000 }),
    size: entry.bodies.reduce((sum, body) => sum + body.length, entry.liveSize ?? 0),
    tags: tags.filter((tag) => tag !== FLUSH_TAG && tag !== PURGE_TAG),
    dependencies: [...states, ...entry.samples.map(([id]) => id)],
    unchecked: [
      ...entry.samples.filter((sample) => !samples.includes(sample)).map(([id]) => id),
      ...entry.foreign.filter((stamps) => !foreign.includes(stamps)).map((stamps) => `cache:${stamps.cache}`),
    ],
    inputs: [],
    holes: [...entry.holes],
  };
}

function namesIn({ stamps, foreign }: Entry, ofStates: boolean): string[] {
  const names = [stamps, ...foreign].flatMap((each) =>
    each.keys.flatMap((_, index) => (isStateTag(each, index) === ofStates ? tagName(each, index) : [])),
  );
  return [...new Set(names)];
}
