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

/** A cached result, with all that it rests on. Times are in milliseconds since 1970. */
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
}

/** Stands where an entry would, and says by which request factors its variants are keyed. */
export interface VariantIndex {
  readonly kind: 'index';
  readonly factors: readonly string[];
  /** The variants added since the count began, and when it begins anew. */
  readonly added: number;
  readonly countUntil: number;
  readonly keepUntil: number;
}

/** A tag's current version. An invalidation deletes it, and the next one has a new random version. */
export interface TagRecord {
  readonly kind: 'tag';
  readonly version: string;
  readonly keepUntil: number;
  /** A value of the invalidation counter, read while this record already existed. */
  readonly since?: number;
}

/** One invalidation: its number, and the checksums of its tags' keys. */
export interface LogRecord {
  readonly kind: 'log';
  readonly count: number;
  readonly tags: readonly number[];
}

/** Holds a value's place during its load. A `set` or `delete` removes it, and so beats the load. */
export interface Fence {
  readonly kind: 'fence';
  readonly id: string;
}

/** A lease on computing an entry; or, with `pass`, word that waiting for one is useless. */
export interface Lock {
  readonly kind: 'lock';
  readonly id: string;
  readonly mark?: number;
  readonly pass?: boolean;
}

export interface StateRecord extends Payload {
  readonly kind: 'state';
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
  Entry | VariantIndex | TagRecord | LogRecord | Fence | Lock | StateRecord | Counter | Unreadable
) & {
  /** The bytes that it was read from or written as, which a swap must name. */
  bytes?: Buffer;
};

/** The `ttl` that keeps an item until `time`. */
export function ttlUntil(time: number): number | undefined {
  return time >= NEVER ? undefined : Math.max(1, Math.ceil(time - Date.now()));
}
