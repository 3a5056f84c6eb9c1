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
import type { IdentifiedDatabase } from './database.js';
import type { Fact } from './facts.js';

export interface StampedFacts {
  readonly facts: readonly Fact[];
  /**
   * The tag versions under which they were read. Entries inherit them, so a schema change invalidates those
   * too.
   */
  readonly stamps: { readonly keys: readonly string[]; readonly versions: readonly string[] };
  readonly expires: number;
}

// Limited, so that a migration which bypassed the query cache is noticed eventually.
const LIFETIME = { lifetime: 10 * 60_000, staleWhileRevalidate: 0, staleIfError: 0 };
const FORMAT = 1;
const codec = structuredCodec(false);

/**
 * Reads the catalogue from the cache, or else calls `read` and stores the result. It avoids `getOrSet`, so as
 * not to count in the app's hits and misses. It rejects if the store fails.
 */
export async function factsThroughStore(
  core: Core,
  { session, tags }: IdentifiedDatabase,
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
