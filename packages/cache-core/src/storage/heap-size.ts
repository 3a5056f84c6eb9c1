import { types } from 'node:util';
import type { Stamps, StoredRecord } from './records.js';

const OBJECT = 56;
const SLOT = 16;
const STRING = 24;
const BUFFER = 200;
const SMALL_RECORD = 120;
const ENTRY = 220;
/** V8 spends two bytes on each character of a string that has one of these. */
const WIDE = /[\u0100-\uffff]/;

function membersOf(value: object): unknown[] {
  if (Array.isArray(value)) return value;
  if (types.isMap(value)) return [...value.keys(), ...value.values()];
  if (types.isSet(value)) return [...value];
  // By descriptor, so that measuring runs no getter of the user's.
  return Object.keys(value).map((name): unknown => Object.getOwnPropertyDescriptor(value, name)?.value);
}

function stringSize(text: string): number {
  return STRING + (WIDE.test(text) ? text.length * 2 : text.length);
}

/** About how many bytes of memory a value keeps alive. */
export function heapSize(root: unknown): number {
  const seen = new Set<object>();
  const pending = [root];
  let size = 0;
  while (pending.length > 0) {
    const value = pending.pop();
    size += SLOT;
    if (typeof value === 'string') size += stringSize(value);
    if (typeof value !== 'object' || value === null || seen.has(value)) continue;
    seen.add(value);
    if (ArrayBuffer.isView(value) || types.isAnyArrayBuffer(value)) {
      size += BUFFER + value.byteLength;
    } else {
      size += OBJECT;
      for (const member of membersOf(value)) pending.push(member);
    }
  }
  return size;
}

/** The same for our own records, which have no cycles or getters, and are measured on every write. */
function ownSize(value: unknown): number {
  if (typeof value === 'string') return SLOT + stringSize(value);
  if (typeof value !== 'object' || value === null) return SLOT;
  if (ArrayBuffer.isView(value)) return SLOT + BUFFER + value.byteLength;
  let size = SLOT + OBJECT;
  for (const member of Array.isArray(value) ? value : Object.values(value)) size += ownSize(member);
  return size;
}

/** Keys and versions are ASCII, so they needn't be searched for wide characters. */
function stampsSize({ keys, versions }: Stamps): number {
  let size = 3 * (SLOT + OBJECT);
  keys.forEach((key, at) => (size += 2 * (SLOT + STRING) + key.length + (versions[at] as string).length));
  return size;
}

export function recordSize(record: StoredRecord): number {
  if (record.kind === 'tag' || record.kind === 'fence') return SMALL_RECORD;
  if (record.kind !== 'entry') return ownSize(record);
  const { meta, bodies, stamps, foreign, samples, holes, liveSize = 0 } = record;
  return ENTRY + ownSize([meta, bodies, foreign, samples, holes]) + stampsSize(stamps) + liveSize;
}

/** The same bytes, in memory of their own: a slice would keep its whole slab alive, unmeasured. */
export function ownMemory(body: Buffer): Buffer {
  if (body.length === body.buffer.byteLength) return body;
  const copy = Buffer.allocUnsafeSlow(body.length);
  body.copy(copy);
  return copy;
}
