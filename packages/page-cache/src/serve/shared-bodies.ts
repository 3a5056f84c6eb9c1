/** A smaller body fits in the socket's buffer, so no client is slow enough to hold it here. */
export const WORTH_SHARING = 64 * 1024;
const MOST_REMEMBERED = 1000;

/** Where a body is. A socket holds a slice of its own, so only the memory beneath shows that it is in use. */
interface Place {
  readonly memory: WeakRef<ArrayBufferLike>;
  readonly offset: number;
  readonly length: number;
}

const beingSent = new Map<string, Place>();

/**
 * Returns an equal body that another response still holds, or else `body` itself.
 *
 * A remote store gives each hit a copy of its own, and so does decompressing. A socket keeps that copy until
 * its client has read it all, so without this, memory would grow with the number of slow clients.
 */
export function sharedBody(name: string, body: Buffer): Buffer {
  const place = beingSent.get(name);
  const memory = place?.memory.deref();
  if (place && memory) {
    if (memory === body.buffer && place.offset === body.byteOffset) return body;
    const known = Buffer.from(memory, place.offset, place.length);
    if (known.equals(body)) return known;
  }
  beingSent.delete(name);
  if (beingSent.size === MOST_REMEMBERED) beingSent.delete(beingSent.keys().next().value as string);
  beingSent.set(name, { memory: new WeakRef(body.buffer), offset: body.byteOffset, length: body.length });
  return body;
}
