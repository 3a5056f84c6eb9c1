import { crc32 } from 'node:zlib';
import type { Core, Refusal } from '@x/cache-core/internal';
import { type Hole, movableHoles, type Pieces, type Shell, type Stage } from '@x/cache-core/internal/web';

/** The byte range of a hole's value, counted from the start of the first chunk in which holes were filled. */
interface Gap {
  readonly from: number;
  readonly to: number;
  readonly hole: Hole;
}

const TRANSFORMED: Refusal = {
  reason: 'transformed',
  warning:
    'A page with holes is not stored, because middleware after the page cache rewrites its body. ' +
    'Mount that middleware before the cache',
};
const OTHER_CACHE: Refusal = {
  reason: 'other-cache',
  warning:
    'A page is not stored, because its holes belong to another cache. Give fragmentCache() the same one',
};

/** A copy of a body as it passes, and a note of where holes were filled in it. */
export class Body {
  length = 0;
  private chunks: Buffer[] = [];
  private gaps: Gap[] = [];
  private filledLength = 0;
  private filledChecksum = 0;
  private hasForeignHole = false;
  private streamsFrom: number | undefined;
  /** Where the page ends and its deferred holes begin, counted as a gap is. */
  private pageEnd: number | undefined;

  constructor(private readonly core: Core) {}

  get hasHoles(): boolean {
    return this.gaps.length > 0;
  }

  /** Whether the page has been written, although the response goes on for its deferred holes. */
  get isPageOver(): boolean {
    return this.pageEnd !== undefined;
  }

  /** Copied, since a handler may reuse its buffer. */
  add(chunk: Buffer): void {
    const copy = Buffer.allocUnsafeSlow(chunk.length);
    this.length += chunk.copy(copy);
    this.chunks.push(copy);
  }

  bytes(): Buffer {
    if (this.chunks.length !== 1) this.chunks = [Buffer.concat(this.chunks)];
    return this.chunks[0] as Buffer;
  }

  clear(): void {
    this.chunks = [];
    this.gaps = [];
  }

  noteFilled({ texts, placed }: Pieces<Buffer>, values: readonly string[], stage: Stage): void {
    if (stage === 'after-page') this.pageEnd ??= this.filledLength;
    if (stage === 'after-head' && placed.some(Boolean)) this.streamsFrom ??= this.gaps.length;
    texts.forEach((text, index) => {
      this.count(text);
      const each = placed[index];
      if (!each) return;
      const from = this.filledLength;
      this.count(Buffer.from(values[index] as string));
      this.gaps.push({ from, to: this.filledLength, hole: each.hole });
      const [name] = each.hole;
      this.hasForeignHole ||= each.cache.holes.get(name)?.fill !== this.core.holes.get(name)?.fill;
    });
  }

  /** Whether the decoded body ends with all the bytes that hole filling has produced. */
  endsAsFilled(plain: Buffer): boolean {
    const start = plain.length - this.filledLength;
    return start >= 0 && crc32(plain.subarray(start)) === this.filledChecksum;
  }

  /**
   * Cuts the holes' values out of the decoded body. The gaps' offsets are valid only if the body still ends
   * with the bytes that hole filling produced, which the checksum verifies. If middleware changed them,
   * personal values could be anywhere, and the page is refused.
   */
  shellOf(plain: Buffer): Shell | Refusal {
    if (!this.hasHoles) return { texts: [plain], holes: [] };
    if (this.hasForeignHole) return OTHER_CACHE;
    if (!this.endsAsFilled(plain)) return TRANSFORMED;
    const start = plain.length - this.filledLength;
    let at = 0;
    const texts = this.gaps.map(({ from, to }) => {
      const text = plain.subarray(at, start + from);
      at = start + to;
      return text;
    });
    texts.push(plain.subarray(at, start + (this.pageEnd ?? this.filledLength)));
    const shell = { texts, holes: this.gaps.map(({ hole }) => hole) };
    const { streamsFrom } = this;
    const movable = movableHoles(this.core, shell);
    return { ...shell, ...(streamsFrom !== undefined && { streamsFrom }), ...(movable && { movable }) };
  }

  private count(bytes: Buffer): void {
    this.filledLength += bytes.length;
    // Given no bytes, zlib may return the initial checksum instead of the running one.
    if (bytes.length > 0) this.filledChecksum = crc32(bytes, this.filledChecksum);
  }
}
