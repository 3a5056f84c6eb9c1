import { types } from 'node:util';
import { deserialize, serialize } from 'node:v8';
import { describe } from '../foundation/check.js';
import { heapSize } from '../storage/heap-size.js';
import type { Payload } from '../storage/records.js';
import { copyTree, isTree } from './tree.js';

/** Turns values into text or bytes and back. `deserialize` gets what `serialize` gave. */
export interface Serializer {
  serialize(value: unknown): string | Uint8Array;
  deserialize(stored: never): unknown;
}

/** How a value is kept. The last two are for stores on the heap only. */
export type Encoding = 'v8' | 'text' | 'bytes' | 'tree' | 'reference';

/** Turns values into payloads and back. Both throw if they can't. */
export interface Codec {
  pack(value: unknown): Payload<Encoding>;
  /** Returns `undefined` for a payload that another kind of codec made. */
  unpack(payload: Payload): unknown;
}

const NO_BODIES: readonly Buffer[] = [];

// Deserialised buffers share memory with their input, and a caller may change them.
const privateBody = ({ bodies }: Payload): Buffer => Buffer.from(bodies[0] as Buffer);

export function structuredCodec(onHeap: boolean): Codec {
  return {
    pack(value) {
      const bytes = serialize(value);
      const live: unknown = onHeap ? deserialize(bytes) : undefined;
      if (onHeap && isTree(live)) return { meta: 'tree', bodies: NO_BODIES, live, liveSize: heapSize(live) };
      return { meta: 'v8', bodies: [bytes] };
    },
    unpack(payload): unknown {
      if (payload.meta === 'tree') return copyTree(payload.live);
      return payload.meta === 'v8' ? deserialize(privateBody(payload)) : undefined;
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
export function packNamed(codec: Codec, value: unknown, what: () => string): Payload<Encoding> {
  try {
    return codec.pack(value);
  } catch (cause) {
    throw new TypeError(`${what()} can't be serialised: ${(cause as Error).message}`, { cause });
  }
}
