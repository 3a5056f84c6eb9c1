import { randomBytes } from 'node:crypto';
import type { RequestContext } from '../../scope/request.js';
import type { TrackedCache } from '../../scope/tracked-cache.js';
import type { HoleDefinition } from './definitions.js';
import type { Hole } from './hole.js';

/** The cache whose functions fill a hole. */
export interface HoleSource extends TrackedCache {
  readonly holes: ReadonlyMap<string, HoleDefinition>;
  /**
   * Set by `@x/fragment`: prepares the request for the holes' functions, as a page hit may skip its
   * middleware.
   */
  readonly beforeStoredHoles: ((request: RequestContext) => void) | undefined;
}

/** A hole in one response, and the cache whose function fills it. */
export interface Placed {
  readonly index: number;
  readonly cache: HoleSource;
  readonly hole: Hole;
}

export const definitionOf = ({ cache, hole }: Placed): HoleDefinition =>
  cache.holes.get(hole[0]) as HoleDefinition;

/** Text or bytes, cut at its holes. A marker that was damaged on its way leaves `undefined`. */
export interface Pieces<Text> {
  readonly texts: readonly Text[];
  readonly placed: readonly (Placed | undefined)[];
}

/** The distinct holes of one response, and their markers. */
export class Placements {
  private readonly list: Placed[] = [];
  private readonly byId = new Map<string, Placed>();
  /** Created on first use, since a page hit seldom needs markers. */
  private markers: Markers | undefined;

  add(cache: HoleSource, hole: Hole): Placed {
    const id = `${hole[0].length}:${hole[0]}${hole[1]}`;
    const known = this.byId.get(id);
    if (known?.cache === cache) return known;
    if (this.list.length === Markers.max)
      throw new RangeError(`A response can't have over ${Markers.max} holes`);
    const placed = { index: this.list.length, cache, hole };
    this.list.push(placed);
    this.byId.set(id, placed);
    return placed;
  }

  markerOf({ index }: Placed): string {
    return (this.markers ??= new Markers()).marker(index);
  }

  occurIn(text: string | Buffer): boolean {
    return this.markers?.occurIn(text) ?? false;
  }

  cut<Text extends string | Buffer>(whole: Text): Pieces<Text> {
    if (!this.markers) return { texts: [whole], placed: [] };
    const { texts, indexes } = this.markers.cut(whole, this.list.length);
    return { texts, placed: indexes.map((index) => this.list[index]) };
  }

  unfinished(chunk: Buffer): number {
    return this.markers?.unfinished(chunk) ?? 0;
  }
}

const SECRET_DIGITS = 40;
const INDEX_DIGITS = 7;
const MARKER_LENGTH = SECRET_DIGITS + INDEX_DIGITS;

/** Text or bytes, cut at its markers. There is one more text than there are indexes. */
export interface Cut<Text> {
  readonly texts: Text[];
  readonly indexes: number[];
}

/**
 * What stands for holes in one response: a random 128-bit number, then an index. Being digits only, a
 * marker passes unchanged through HTML escaping, JSON and URL encoding. No visitor ever sees the number.
 */
export class Markers {
  static readonly max = 10 ** INDEX_DIGITS;
  private readonly secret = BigInt(`0x${randomBytes(16).toString('hex')}`)
    .toString()
    .padStart(SECRET_DIGITS - 1, '0')
    .padStart(SECRET_DIGITS, '9');

  marker(index: number): string {
    return this.secret + String(index).padStart(INDEX_DIGITS, '0');
  }

  occurIn(text: string | Buffer): boolean {
    return text.includes(this.secret);
  }

  /** A marker that has lost its index is dropped. `count` is the number of markers given out. */
  cut<Text extends string | Buffer>(whole: Text, count: number): Cut<Text> {
    const slice = (from: number, to?: number): Text =>
      (typeof whole === 'string' ? whole.slice(from, to) : whole.subarray(from, to)) as Text;
    const cut: Cut<Text> = { texts: [], indexes: [] };
    let from = 0;
    for (let at; (at = whole.indexOf(this.secret, from)) >= 0;) {
      const digits = String(slice(at + SECRET_DIGITS, at + MARKER_LENGTH));
      const isWhole = /^\d{7}$/.test(digits) && Number(digits) < count;
      cut.texts.push(slice(from, at));
      cut.indexes.push(isWhole ? Number(digits) : -1);
      from = at + (isWhole ? MARKER_LENGTH : SECRET_DIGITS);
    }
    cut.texts.push(slice(from));
    return cut;
  }

  /** How many of a chunk's last bytes may be the start of a marker that the next chunk completes. */
  unfinished(chunk: Buffer): number {
    const last = chunk.lastIndexOf(this.secret);
    const afterWhole = last >= 0 && last + MARKER_LENGTH <= chunk.length ? last + MARKER_LENGTH : 0;
    const tail = chunk.toString('latin1', Math.max(afterWhole, chunk.length - MARKER_LENGTH + 1));
    for (let at = 0; at < tail.length; at++) {
      if (this.secret.startsWith(tail.slice(at, at + SECRET_DIGITS))) return tail.length - at;
    }
    return 0;
  }
}
