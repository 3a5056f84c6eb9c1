/** A time that never comes. Unlike `Infinity`, it survives JSON. */
export const NEVER = Number.MAX_SAFE_INTEGER;

/** Tag records, by store key, and the version that each had when an entry was stored. */
export interface Stamps {
  readonly keys: readonly string[];
  readonly versions: readonly string[];
}

/** Stamps that must be checked in the cache of this name. */
export interface ForeignStamps extends Stamps {
  readonly cache: string;
}

/** What a level stores: a little JSON, and bytes. */
export interface Payload<Meta = unknown> {
  readonly meta: Meta;
  readonly bodies: readonly Buffer[];
  /** Anything else, for a store on the heap only. It is never encoded. */
  readonly live?: unknown;
  /** The bytes of heap that `live`, and whatever the level will attach to the entry, take. */
  readonly liveSize?: number;
}

/** A cached result, with all that it depends on. Times are in milliseconds since 1970. */
export interface Entry<Meta = unknown> extends Payload<Meta> {
  readonly kind: 'entry';
  readonly id: string;
  readonly stamps: Stamps;
  readonly foreign: readonly ForeignStamps[];
  readonly samples: readonly (readonly [probe: string, sample: string])[];
  readonly holes: readonly string[];
  readonly storedAt: number;
  readonly freshUntil: number;
  /** The end of the longest stale window. */
  readonly keepUntil: number;
  /** The earliest explicit expiry, which enclosing entries take over. */
  readonly limit: number;
  /** Whether `set` or `add` stored it. No loader could make it again, so it is served whatever a caller declares. */
  readonly given?: true | undefined;
}

/** Stored at the key of a page or fragment that has variants. Lists the request factors that select one. */
export interface VariantIndex {
  readonly kind: 'index';
  readonly factors: readonly string[];
  /** Longer lists that it had before, and until when an entry that was stored under each may last. */
  readonly former?: readonly { readonly factors: readonly string[]; readonly until: number }[] | undefined;
  /** How many variants were added in the current counting period, which lasts until `countUntil`. */
  readonly added: number;
  readonly countUntil: number;
  readonly keepUntil: number;
}

/** A tag's current version. An invalidation deletes it, and the next one has a new random version. */
export interface TagRecord {
  readonly kind: 'tag';
  readonly version: string;
  readonly keepUntil: number;
  /** A position in the history of invalidations, read while this record already existed. */
  readonly since?: number;
  /** A table's tag may have one, for the entries with row tags. */
  readonly generation?: Generation | undefined;
  /** How many row writes in a row have replaced the version. */
  readonly writes?: number;
  /** In a mirror of a tag's record: when to compare the two again. */
  readonly checkAt?: number;
}

/** A second version of a table's tag, which row writes keep. */
export type Generation = Pick<TagRecord, 'version' | 'keepUntil' | 'since'>;

/** One invalidation: its number, and the checksums of its tags' keys. */
export interface LogRecord {
  readonly kind: 'log';
  readonly count: number;
  readonly tags: readonly number[];
  /** For a row write: the keys of the generations that it keeps. */
  readonly kept?: readonly string[] | undefined;
}

/** A placeholder at a value's key while it loads. A `set` or `delete` removes it, so the load can't store. */
export interface Fence {
  readonly kind: 'fence';
  readonly id: string;
}

/** A distributed lock on computing an entry. With `pass`, a hit-for-pass marker: nobody should wait. */
export interface Lock {
  readonly kind: 'lock';
  readonly id: string;
  /** The holder's watermark when it took the lock. The name is part of the stored format. */
  readonly mark?: number;
  readonly pass?: boolean;
}

export interface StateRecord extends Payload {
  readonly kind: 'state';
}

/** What is kept only for people to look at: the pages of a URL, or a process's counts. A store may evict it. */
export interface Note extends Payload {
  readonly kind: 'note';
}

export interface Counter {
  readonly kind: 'counter';
  readonly count: number;
}

/** Bytes that are not ours, not whole, or in a format that this version doesn't know. */
export interface Unreadable {
  readonly kind: 'unreadable';
}

export type StoredRecord = (
  Entry | VariantIndex | TagRecord | LogRecord | Fence | Lock | StateRecord | Note | Counter | Unreadable
) & {
  /** The bytes that it was read from or written as, which a swap must name. */
  bytes?: Buffer;
};

/** The `ttl` that keeps an item until `time`. */
export function ttlUntil(time: number): number | undefined {
  return time >= NEVER ? undefined : Math.max(1, Math.ceil(time - Date.now()));
}
