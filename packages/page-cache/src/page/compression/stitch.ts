import { promisify } from 'node:util';
import { constants, crc32, deflateRaw, inflateRaw } from 'node:zlib';
import { type DeflatedText, type Layout, slices } from '../page.js';
import { joinChecksums, shiftFor } from './checksum.js';
import { sliceOfSlab } from './slab.js';

/*
 * Gzip stitching: serves a page with holes as gzip without compressing anything on a hit.
 *
 * It guarantees one valid gzip member (RFC 1952) that decodes to the filled page, and whose size depends on
 * the length of each hole's value but not on its content, so compression can't leak a secret in a hole
 * (BREACH).
 *
 * Each static text is deflated once, by itself, and ends with a full flush: on a byte boundary, with no final
 * block. Such pieces can be concatenated. A hit copies them in order, with each hole's value between them as
 * uncompressed "stored" blocks (RFC 1951 §3.2.4), and adds an empty final block. The trailer's CRC-32 is
 * combined from the texts' precomputed checksums (`checksum.ts`), so only the values are checksummed.
 */

const GZIP_HEADER = Buffer.from([0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 0xff]);
const LAST_BLOCK = Buffer.from([3, 0]);
const TRAILER_SIZE = 8;
const BLOCK_HEADER_SIZE = 5;
const LARGEST_BLOCK = 0xffff;
const SMALLEST_DEFLATED = 64;
const UNFINISHED = { finishFlush: constants.Z_FULL_FLUSH };

const deflate = promisify(deflateRaw);
const inflate = promisify(inflateRaw);

const storedSize = ({ length }: Buffer): number =>
  length + BLOCK_HEADER_SIZE * Math.ceil(length / LARGEST_BLOCK);

function writeStored(bytes: Buffer, target: Buffer, start: number): number {
  let at = start;
  for (let from = 0; from < bytes.length; from += LARGEST_BLOCK) {
    const length = Math.min(LARGEST_BLOCK, bytes.length - from);
    target[at] = 0;
    target.writeUInt16LE(length, at + 1);
    target.writeUInt16LE(length ^ 0xffff, at + 3);
    at += BLOCK_HEADER_SIZE + bytes.copy(target, at + BLOCK_HEADER_SIZE, from, from + length);
  }
  return at;
}

function asStored(bytes: Buffer): Buffer {
  const blocks = Buffer.allocUnsafe(storedSize(bytes));
  writeStored(bytes, blocks, 0);
  return blocks;
}

export async function deflateTexts(texts: readonly Buffer[]): Promise<[Buffer, DeflatedText[]]> {
  const parts: Buffer[] = [];
  const deflated: DeflatedText[] = [];
  for (const text of texts) {
    const part = text.length < SMALLEST_DEFLATED ? asStored(text) : await deflate(text, UNFINISHED);
    parts.push(part);
    deflated.push([part.length, crc32(text), shiftFor(text.length)]);
  }
  return [Buffer.concat(parts), deflated];
}

/** The static texts again, end to end. */
export function inflateTexts(parts: Buffer): Promise<Buffer> {
  return inflate(parts, UNFINISHED);
}

export function stitch(parts: Buffer, { deflated = [], lengths }: Layout, values: readonly string[]): Buffer {
  const fillings = values.map((value) => Buffer.from(value));
  const frame = GZIP_HEADER.length + LAST_BLOCK.length + TRAILER_SIZE;
  const gzip = sliceOfSlab(fillings.reduce((sum, each) => sum + storedSize(each), frame + parts.length));
  let [at, from, checksum, length] = [GZIP_HEADER.copy(gzip), 0, 0, 0];
  deflated.forEach(([size, ofText, shift], index) => {
    at += parts.copy(gzip, at, from, (from += size));
    checksum = joinChecksums(checksum, ofText, shift);
    length += lengths[index] as number;
    const filling = fillings[index];
    if (!filling?.length) return;
    at = writeStored(filling, gzip, at);
    checksum = crc32(filling, checksum);
    length += filling.length;
  });
  at += LAST_BLOCK.copy(gzip, at);
  gzip.writeUInt32LE(length >>> 0, gzip.writeUInt32LE(checksum, at));
  return gzip;
}

/** The same gzip member as `stitch` makes, in chunks. Each decodes completely as soon as it has arrived. */
export class GzipStream {
  private readonly deflated: readonly DeflatedText[];
  private readonly parts: Buffer[];
  private checksum = 0;
  private length = 0;

  constructor(
    parts: Buffer,
    private readonly layout: Layout,
  ) {
    this.deflated = layout.deflated ?? [];
    this.parts = slices(
      parts,
      this.deflated.map(([size]) => size),
    );
  }

  start(): Buffer {
    return Buffer.concat([GZIP_HEADER, this.text(0)]);
  }

  next(values: readonly string[], from: number): Buffer {
    return Buffer.concat(values.flatMap((value, index) => [this.append(value), this.text(from + index + 1)]));
  }

  append(text: string): Buffer {
    const bytes = Buffer.from(text);
    if (bytes.length > 0) this.checksum = crc32(bytes, this.checksum);
    this.length += bytes.length;
    return asStored(bytes);
  }

  end(): Buffer {
    const ending = Buffer.concat([LAST_BLOCK], LAST_BLOCK.length + TRAILER_SIZE);
    ending.writeUInt32LE(this.length >>> 0, ending.writeUInt32LE(this.checksum, LAST_BLOCK.length));
    return ending;
  }

  private text(index: number): Buffer {
    const [, ofText, shift] = this.deflated[index] as DeflatedText;
    this.checksum = joinChecksums(this.checksum, ofText, shift);
    this.length += this.layout.lengths[index] as number;
    return this.parts[index] as Buffer;
  }
}
