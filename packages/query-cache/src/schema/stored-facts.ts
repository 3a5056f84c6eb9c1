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
import { DatabaseTags, type IdentifiedDatabase } from './database.js';
import type { Fact } from './facts.js';

export interface StampedFacts {
  readonly facts: readonly Fact[];
  /** The databases that they cover, by the names that their tags have. Only in MySQL are there several. */
  readonly databases: readonly string[];
  /** The tag versions under which they were read, by key. Empty if the store keeps nothing. */
  readonly versions: ReadonlyMap<string, string>;
  readonly expires: number;
}

/** Reads from the database. Each gives `undefined` if no connection can be had for it. */
export interface FactSource {
  databases(): Promise<string[] | undefined>;
  facts(): Promise<Fact[] | undefined>;
}

// Limited, so that a migration which bypassed the query cache is noticed eventually.
const LIFETIME = { lifetime: 10 * 60_000, staleWhileRevalidate: 0, staleIfError: 0 };
const FORMAT = 2;
const codec = structuredCodec(false);

const byKey = (keys: readonly string[], versions: readonly string[]): Map<string, string> =>
  new Map(keys.map((key, index) => [key, versions[index] as string]));

/**
 * Reads the catalogue from the cache, or else from `source`, and stores it. It avoids `getOrSet`, so as not to
 * count in the app's hits and misses. It rejects if the store fails.
 */
export async function factsThroughStore(
  core: Core,
  { name, catalogue, tags }: IdentifiedDatabase,
  source: FactSource,
): Promise<StampedFacts | undefined> {
  const expires = Date.now() + LIFETIME.lifetime;
  const keepsTags = core.reach !== 'none' && core.reach !== 'request';
  const key = keepsTags && catalogue && core.keys.entry('query', ['catalogue', FORMAT, catalogue]);
  const [found] = key ? await core.reader.find([key], undefined) : [];
  const entry = found?.entry;
  if (entry?.stamps.keys.includes(tags.schema)) {
    const stored = attempt(
      () => codec.unpack(entry),
      () => undefined,
    ) as Pick<StampedFacts, 'facts' | 'databases'> | undefined;
    const versions = byKey(entry.stamps.keys, entry.stamps.versions);
    if (stored) return { ...stored, versions, expires: entry.freshUntil };
  }

  const listed = await source.databases();
  if (!listed) return undefined;
  const databases = [...new Set([name, ...listed])];
  // The versions are taken first, so that a change during the read outdates it.
  const schemaTags = databases.map((database) => new DatabaseTags(core, database).schema);
  if (tags.server) schemaTags.push(tags.server.schema);
  const versions = keepsTags ? await core.tagVersions.versions(schemaTags, expires) : [];
  const facts = versions && (await source.facts());
  if (!facts) return undefined;
  const keys = keepsTags ? [core.keys.root, ...schemaTags] : [];
  if (key) {
    const dependencies = new DependencySet();
    dependencies.addStamps(core, { keys, versions });
    const stamped = await validateAndStamp(
      core,
      dependencies,
      { since: tick(), withoutWatermark: true },
      LIFETIME,
    );
    if (!isRefusal(stamped))
      await core.writer.replace(key, found?.slot, entryOf(core, stamped, codec.pack({ facts, databases })));
  }
  return { facts, databases, versions: byKey(keys, versions), expires };
}
