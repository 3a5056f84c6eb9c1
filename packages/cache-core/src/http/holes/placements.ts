import type { Core } from '../../core.js';
import type { Hole } from './hole.js';
import { Markers } from './markers.js';

/** A hole in one response, and the cache whose function fills it. */
export interface Placed {
  readonly index: number;
  readonly core: Core;
  readonly hole: Hole;
}

/** Text or bytes, cut at its holes. A marker that was damaged on its way leaves `undefined`. */
export interface Pieces<Text> {
  readonly texts: readonly Text[];
  readonly placed: readonly (Placed | undefined)[];
}

/** The distinct holes of one response, and their markers. */
export class Placements {
  private readonly list: Placed[] = [];
  private readonly byId = new Map<string, Placed>();
  /** Drawn when first needed, which on a page hit is seldom. */
  private markers: Markers | undefined;

  add(core: Core, hole: Hole): Placed {
    const id = `${hole[0].length}:${hole[0]}${hole[1]}`;
    const known = this.byId.get(id);
    if (known?.core === core) return known;
    if (this.list.length === Markers.most)
      throw new RangeError(`A response can't have over ${Markers.most} holes`);
    const placed = { index: this.list.length, core, hole };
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
