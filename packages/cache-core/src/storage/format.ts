import { crc32 } from 'node:zlib';
import type { Payload, StoredRecord } from './records.js';

/*
 * Format 1:  "xc" | version (1 byte) | CRC-32 (4) | header length (4) | JSON header | bodies
 *
 * Numbers are big-endian. The checksum covers the key and all that follows it, so an entry that is
 * cut short, changed or copied to another key is unreadable. The counter alone is bare digits,
 * because stores add to it themselves.
 */
const MAGIC = 0x7863;
const FORMAT_VERSION = 1;
const CHECKED_FROM = 7;
const HEADER_FROM = 11;
const MOST_RECENT_BYTES = 8 * 1024 * 1024;
const RECENT_FOR = 100;
const COUNTER = /^\d{1,16}$/;

const checksum = (key: string, bytes: Buffer): number => crc32(bytes.subarray(CHECKED_FROM), crc32(key));

export function encode(key: string, record: StoredRecord): Buffer {
  if (record.kind === 'counter') return Buffer.from(String(record.count));
  const { bodies } = record as Partial<Payload>;
  const header = JSON.stringify({
    ...record,
    bodies: bodies?.map((body) => body.length),
    bytes: undefined,
    live: undefined,
    liveSize: undefined,
  });
  const headerLength = Buffer.byteLength(header);
  let offset = HEADER_FROM + headerLength;
  // Not from Node's pool: a local tier that keeps a slice of it would keep the whole slab.
  const bytes = Buffer.allocUnsafeSlow((bodies ?? []).reduce((sum, body) => sum + body.length, offset));
  bytes.writeUInt16BE(MAGIC, 0);
  bytes.writeUInt8(FORMAT_VERSION, 2);
  bytes.writeUInt32BE(headerLength, CHECKED_FROM);
  bytes.write(header, HEADER_FROM);
  for (const body of bodies ?? []) offset += body.copy(bytes, offset);
  bytes.writeUInt32BE(checksum(key, bytes), 3);
  return bytes;
}

function isWhole(key: string, bytes: Buffer): boolean {
  return (
    bytes.length > HEADER_FROM &&
    bytes.readUInt16BE(0) === MAGIC &&
    bytes[2] === FORMAT_VERSION &&
    bytes.readUInt32BE(3) === checksum(key, bytes)
  );
}

function decodeWhole(bytes: Buffer): StoredRecord {
  let offset = HEADER_FROM + bytes.readUInt32BE(CHECKED_FROM);
  const header = JSON.parse(bytes.toString('utf8', HEADER_FROM, offset)) as {
    bodies?: unknown[];
    bytes?: Buffer;
  };
  header.bodies &&= header.bodies.map((length) => bytes.subarray(offset, (offset += length as number)));
  header.bytes = bytes;
  return header as StoredRecord;
}

/** Never throws. The record's bodies share memory with `bytes`. */
export function decode(key: string, bytes: Buffer): StoredRecord {
  try {
    if (isWhole(key, bytes)) return decodeWhole(bytes);
    // memcached pads a number that has become shorter.
    const digits = bytes.length <= 20 ? bytes.toString('latin1').trimEnd() : '';
    if (COUNTER.test(digits) && Number(digits) < 2 ** 53)
      return { kind: 'counter', count: Number(digits), bytes };
  } catch {
    // A checksum that fits by chance: unreadable like the rest.
  }
  return { kind: 'unreadable', bytes };
}

/** Decodes the same bytes once, however many readers a store gives it to. */
export class Decoder {
  private readonly byBuffer = new WeakMap<Buffer, StoredRecord>();
  private recent = new Map<string, StoredRecord>();
  private recentBytes = 0;
  private forgetting: NodeJS.Timeout | undefined;

  /** For a synchronous read: a local tier returns the same buffer for as long as it keeps the item. */
  ofCopy(key: string, bytes: Buffer): StoredRecord {
    let record = this.byBuffer.get(bytes);
    if (!record) this.byBuffer.set(bytes, (record = decode(key, bytes)));
    return record;
  }

  /** For an asynchronous read. Comparing bytes with those of the key's last reply is quicker than decoding them. */
  ofReply(key: string, bytes: Buffer): StoredRecord {
    const known = this.recent.get(key);
    if (known?.bytes && (known.bytes === bytes || known.bytes.equals(bytes))) return known;
    if (this.recentBytes > MOST_RECENT_BYTES) this.forget();
    this.forgetting ??= setTimeout(() => this.forget(), RECENT_FOR).unref();
    const record = decode(key, bytes);
    this.recent.set(key, record);
    // A reply may be a slice, which keeps all the memory beneath it.
    this.recentBytes += bytes.buffer.byteLength;
    return record;
  }

  private forget(): void {
    clearTimeout(this.forgetting);
    // A new map each time: one that is cleared and reused makes V8 promote the records.
    [this.recent, this.recentBytes, this.forgetting] = [new Map(), 0, undefined];
  }
}
