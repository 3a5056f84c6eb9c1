import type { Sampler } from '../dependencies/sampler.js';
import type { Events } from '../foundation/events.js';
import { processWide } from '../foundation/process-wide.js';
import type { TagVersions } from '../invalidation/tag-versions.js';
import type { Keyspace } from '../storage/keyspace.js';
import type { RecordStore } from '../storage/record-store.js';
import type { Store } from '../storage/store.js';

/** What a scope needs of a cache, to record and later check what a result depends on. */
export interface TrackedCache {
  /** Names this cache in the entries of others. On a shared store, it is the same in every process. */
  readonly name: string;
  readonly storeName: string;
  readonly reach: NonNullable<Store['reach']>;
  readonly keys: Keyspace;
  readonly records: RecordStore;
  readonly tagVersions: TagVersions;
  readonly sampler: Sampler;
  readonly events: Events;
}

const open = processWide('open-caches', () => new Map<string, Set<WeakRef<TrackedCache>>>());
const abandoned = new FinalizationRegistry<string>((name) => forget(name));

function forget(name: string, closing?: TrackedCache): void {
  const references = open.get(name);
  for (const reference of references ?? []) {
    const cache = reference.deref();
    if (!cache || cache === closing) references?.delete(reference);
  }
  if (references?.size === 0) open.delete(name);
}

/** Lets entries of other caches find this one, to check the tags that they took over from it. */
export function noteOpened(cache: TrackedCache): void {
  open.set(cache.name, (open.get(cache.name) ?? new Set()).add(new WeakRef(cache)));
  abandoned.register(cache, cache.name);
}

export function noteClosed(cache: TrackedCache): void {
  forget(cache.name, cache);
}

/** Two caches can share a name. Versions are random, so asking the wrong one only makes a miss. */
export function openCachesNamed(name: string): TrackedCache[] {
  return [...(open.get(name) ?? [])].flatMap((reference) => reference.deref() ?? []);
}
