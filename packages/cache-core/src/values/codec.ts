import { types } from 'node:util';
import { deserialize, serialize } from 'node:v8';
import { describe } from '../foundation/check.js';
import type { Events } from '../foundation/events.js';
import { heapSize } from '../storage/heap-size.js';
import type { Payload } from '../storage/records.js';
import { flatten, LossError } from './flatten.js';
import { type Placeholders, Reviver } from './revive.js';
import { copyTree, isTree } from './tree.js';
import { ValueTypes } from './types.js';

/** Turns values into text or bytes and back. `deserialize` gets what `serialize` gave. */
export interface Serializer {
  serialize(value: unknown): string | Uint8Array;
  deserialize(stored: never): unknown;
}

/** How a value is kept. The last two are for stores on the heap only. */
export type Encoding = 'v8' | 'typed' | 'text' | 'bytes' | 'tree' | 'reference';

/** Turns values into payloads and back. Both throw if they can't. */
export interface Codec {
  pack(value: unknown): Payload<Encoding>;
  /** Returns `undefined` for a payload that another kind of codec made, or that names an unknown type. */
  unpack(payload: Payload): unknown;
}

const NO_BODIES: readonly Buffer[] = [];

// Deserialised buffers share memory with their input, and a caller may change them.
const privateBody = ({ bodies }: Payload): Buffer => Buffer.from(bodies[0] as Buffer);

const BUILT_IN_TYPES = new ValueTypes();
const NO_PLACEHOLDERS: Placeholders = new Map();

// Under jest this module runs in a realm of its own, and `node:v8` makes objects of Node's.
const SHARES_REALM = deserialize(serialize([])) instanceof Array;

/** Like `deserialize` of `node:v8`, but `instanceof` holds for the caller. */
export function deserializePlain(bytes: Buffer): unknown {
  const value: unknown = deserialize(bytes);
  return SHARES_REALM ? value : new Reviver(NO_PLACEHOLDERS, BUILT_IN_TYPES).copy(value);
}

/** Like `serialize` of `node:v8`, but throws for anything that would not come back whole from that alone. */
export function serializePlain(value: unknown, what: string): Buffer {
  try {
    const { root, placeholders } = flatten(value, BUILT_IN_TYPES);
    if (placeholders.size > 0) throw new Error('it holds a URL or an error');
    return serialize(root);
  } catch (cause) {
    throw new TypeError(`${what} must be plain data, but ${(cause as Error).message}`, { cause });
  }
}

/** A list for `node:v8`. Its URLs are in a field beside the items, which release 0.1 passes over. */
export function serializeList(items: readonly unknown[]): Buffer {
  const { root, placeholders } = flatten(items, BUILT_IN_TYPES);
  return serialize(placeholders.size > 0 ? Object.assign(root as unknown[], { placeholders }) : root);
}

export function deserializeList(bytes: Buffer): unknown[] {
  const items = deserialize(bytes) as unknown[] & { placeholders?: Placeholders };
  if (SHARES_REALM && !items.placeholders) return items;
  return new Reviver(items.placeholders ?? NO_PLACEHOLDERS, BUILT_IN_TYPES).copy([...items]) as unknown[];
}

/**
 * For what can't become a miss: after a `LossError`, warns and serialises the instances' own fields.
 * Throws any other error again.
 */
export function serializeDespite(error: unknown, value: unknown, what: string, events: Events): Buffer {
  if (!(error instanceof LossError)) throw error;
  const bytes = serialize(value);
  const message = `${what} keeps only the fields of its instances: ${error.message}. Give plain data instead`;
  events.warn('unserialisable', message, `${what} ${error.className}`);
  return bytes;
}

/** The default codec. Its `pack` throws a `LossError` for a value that would not come back whole. */
export function structuredCodec(onHeap: boolean, registered = BUILT_IN_TYPES): Codec {
  return {
    pack(value) {
      const { root, placeholders } = flatten(value, registered);
      // Serialised together, so that the placeholders in the data are still the keys of the map.
      if (placeholders.size > 0) return { meta: 'typed', bodies: [serialize([root, placeholders])] };
      const bytes = serialize(root);
      const live = onHeap ? deserializePlain(bytes) : undefined;
      if (onHeap && isTree(live)) return { meta: 'tree', bodies: NO_BODIES, live, liveSize: heapSize(live) };
      return { meta: 'v8', bodies: [bytes] };
    },
    unpack(payload): unknown {
      if (payload.meta === 'tree') return copyTree(payload.live);
      if (payload.meta === 'v8') return deserializePlain(privateBody(payload));
      if (payload.meta !== 'typed') return undefined;
      const [root, placeholders] = deserialize(privateBody(payload)) as [unknown, Placeholders];
      const reviver = new Reviver(placeholders, registered);
      return reviver.knowsAllTypes ? reviver.copy(root) : undefined;
    },
  };
}

export const referenceCodec: Codec = {
  pack: (live) => ({ meta: 'reference', bodies: NO_BODIES, live, liveSize: heapSize(live) }),
  unpack: ({ meta, live }) => (meta === 'reference' ? live : undefined),
};

export function customCodec(serializer: Serializer): Codec {
  return {
    pack(value) {
      const stored = serializer.serialize(value);
      if (typeof stored === 'string') return { meta: 'text', bodies: [Buffer.from(stored)] };
      if (types.isUint8Array(stored)) return { meta: 'bytes', bodies: [Buffer.from(stored)] };
      throw new TypeError(`the serializer must give a string or bytes, but gave ${describe(stored)}`);
    },
    unpack(payload) {
      if (payload.meta === 'text') return serializer.deserialize(String(payload.bodies[0]) as never);
      return payload.meta === 'bytes' ? serializer.deserialize(privateBody(payload) as never) : undefined;
    },
  };
}

/** Packs a value, or throws an error that names it. */
export function packNamed(codec: Pick<Codec, 'pack'>, value: unknown, what: () => string): Payload<Encoding> {
  try {
    return codec.pack(value);
  } catch (cause) {
    throw new TypeError(`${what()} can't be serialised: ${(cause as Error).message}`, { cause });
  }
}
