import {
  attempt,
  type Core,
  DependencySet,
  entryOf,
  isRefusal,
  structuredCodec,
  tick,
  validateAndStamp,
} from '@x/cache-core/internal';
import type { Known } from '../database.js';
import type { Fact } from './facts.js';

export interface StampedFacts {
  readonly facts: readonly Fact[];
  /** The tags that they were read under. What was tagged by outdated facts is refused by these versions. */
  readonly stamps: { readonly keys: readonly string[]; readonly versions: readonly string[] };
  readonly expires: number;
}

// So that a migration which ran without the wrapper is noticed in the end.
const LIFETIME = { lifetime: 10 * 60_000, staleWhileRevalidate: 0, staleIfError: 0 };
const FORMAT = 1;
const codec = structuredCodec(false);

/**
 * The catalogue from the cache, or else from `read` and then into the cache. It goes round `getOrSet`,
 * since it is none of the app's hits and misses. It rejects if the store fails.
 */
export async function factsThroughStore(
  core: Core,
  { session, tags }: Known,
  read: () => Promise<Fact[] | undefined>,
): Promise<StampedFacts | undefined> {
  const expires = Date.now() + LIFETIME.lifetime;
  if (core.reach === 'none' || core.reach === 'request') {
    const facts = await read();
    return facts && { facts, stamps: { keys: [], versions: [] }, expires };
  }
  const versions = await core.tagVersions.versions([tags.schema], expires);
  if (!versions) return undefined;
  const stamps = { keys: [core.keys.root, tags.schema], versions };

  const key = core.keys.entry('query', ['catalogue', FORMAT, session]);
  const [found] = await core.reader.find([key], undefined);
  const entry = found?.entry;
  const stored =
    entry &&
    attempt(
      () => codec.unpack(entry),
      () => undefined,
    );
  if (entry && Array.isArray(stored)) return { facts: stored, stamps, expires: entry.freshUntil };

  const facts = await read();
  if (!facts) return undefined;
  const dependencies = new DependencySet();
  dependencies.addStamps(core, stamps);
  const stamped = await validateAndStamp(
    core,
    dependencies,
    { since: tick(), withoutWatermark: true },
    LIFETIME,
  );
  if (!isRefusal(stamped))
    await core.writer.replace(key, found?.slot, entryOf(core, stamped, codec.pack(facts)));
  return { facts, stamps, expires };
}
