import { type FileHandle, open } from 'node:fs/promises';
import { NEVER } from '../../storage/records.js';
import type { StoreItem } from '../../storage/store.js';
import { ifGone, PRIVATE_FILE } from './layout.js';

/*
 * Format 1:  "xcf" | version (1 byte) | keep (1) | key length (1) | expiry (8) | value length (4) | key | value
 *
 * Numbers are big-endian, and the expiry is in milliseconds since 1970. The file's times are hints for
 * pruning, which need not open it then: its mtime is the expiry, and its atime the last use.
 */
const MAGIC = Buffer.from('xcf\x01');
const [KEEP_AT, KEY_LENGTH_AT, EXPIRY_AT, VALUE_LENGTH_AT, KEY_AT] = [4, 5, 6, 14, 18];
const LONGEST_HEAD = KEY_AT + 255;
const LATEST_FILE_TIME = 2 ** 31 - 1;
const NOTE_USE_EVERY = 1000;
const BLOCK = 4096;

export interface Head {
  readonly key: string;
  readonly keep: boolean;
  readonly expiresAt: number;
}

/** A small file takes a whole block of the disk. */
export const onDisk = (fileSize: number): number => Math.max(1, Math.ceil(fileSize / BLOCK)) * BLOCK;

export const roomFor = (key: string, value: Buffer): number => onDisk(KEY_AT + key.length + value.length);

/** Answers nothing for a file that is cut short, foreign or in another format. */
function parseHead(bytes: Buffer, fileSize: number): Head | undefined {
  if (bytes.length < KEY_AT || !bytes.subarray(0, MAGIC.length).equals(MAGIC)) return undefined;
  const valueAt = KEY_AT + bytes.readUInt8(KEY_LENGTH_AT);
  if (valueAt + bytes.readUInt32BE(VALUE_LENGTH_AT) !== fileSize) return undefined;
  return {
    key: bytes.toString('latin1', KEY_AT, valueAt),
    keep: bytes[KEEP_AT] === 1,
    expiresAt: Number(bytes.readBigUInt64BE(EXPIRY_AT)),
  };
}

async function reading<T>(path: string, read: (file: FileHandle) => Promise<T>): Promise<T | undefined> {
  const file = await open(path, 'r').catch(ifGone(undefined));
  try {
    return file && (await read(file));
  } finally {
    await file?.close();
  }
}

async function firstBytes(file: FileHandle, length: number): Promise<Buffer> {
  const { buffer, bytesRead } = await file.read(Buffer.allocUnsafeSlow(length), 0, length, 0);
  return buffer.subarray(0, bytesRead);
}

export function readHead(path: string): Promise<Head | undefined> {
  return reading(path, async (file) =>
    parseHead(await firstBytes(file, LONGEST_HEAD), (await file.stat()).size),
  );
}

/** The key's value, if the file holds it whole and it has not expired. */
export function readValue(path: string, key: string): Promise<Buffer | undefined> {
  return reading(path, async (file) => {
    const { size, atimeMs, mtime } = await file.stat();
    if (size >= 2 ** 31) return undefined;
    const bytes = await firstBytes(file, size);
    const head = parseHead(bytes, bytes.length);
    const now = Date.now();
    if (head?.key !== key || head.expiresAt <= now) return undefined;
    // Some mounts do not update atime on reads. It only guides eviction, so a failure is ignored.
    if (now - atimeMs > NOTE_USE_EVERY) await file.utimes(now / 1000, mtime).catch(() => undefined);
    return bytes.subarray(KEY_AT + key.length);
  });
}

export async function writeItem(
  path: string,
  { key, value, ttl, keep }: StoreItem,
  flag: 'wx' | 'r+',
): Promise<void> {
  const now = Date.now();
  const expiresAt = Math.min(Math.ceil(now + (ttl ?? Infinity)), NEVER);
  const head = Buffer.alloc(KEY_AT + key.length);
  MAGIC.copy(head);
  head.writeUInt8(keep ? 1 : 0, KEEP_AT);
  head.writeUInt8(key.length, KEY_LENGTH_AT);
  head.writeBigUInt64BE(BigInt(expiresAt), EXPIRY_AT);
  head.writeUInt32BE(value.length, VALUE_LENGTH_AT);
  head.write(key, KEY_AT, 'latin1');
  const file = await open(path, flag, PRIVATE_FILE);
  try {
    await file.writeFile(Buffer.concat([head, value]));
    await file.utimes(now / 1000, Math.min(expiresAt / 1000, LATEST_FILE_TIME));
  } finally {
    await file.close();
  }
}
