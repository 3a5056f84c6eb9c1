import { LIMITS } from '../foundation/limits.js';
import type { Stamps } from '../storage/records.js';
import { generationIn, recordKeyOf } from './generations.js';

/** The tags of some rows and columns of one table: what a read depends on, or what a write changed. */
export interface RowTags {
  /** From `generationKey`. */
  readonly generation: string;
  /** `ownTag('row', …)` for a row, and `ownTag('column', …)` for a column of the table or of such a row. */
  readonly tags: readonly string[];
}

/** Tag keys, each with the version that an inner hit saw, if one did. */
export type SeenTags = Map<string, string | undefined>;

interface TableTags {
  /** The generation comes first. */
  readonly tags: SeenTags;
  rows: number;
}

/** A hit reads every tag of its entry, so their sum has a limit too. */
const MOST_PER_ENTRY = 2000;

const isRow = (key: string): boolean => key.includes('#xc:own:row:');
const isColumn = (key: string): boolean => key.includes('#xc:own:column:');

export const hasRowTags = ({ keys, versions }: Stamps): boolean =>
  keys.some((key, index) => generationIn(key, versions[index] as string));

/** Visits each stamp. In stamps, a table's generation is followed by its row tags. */
export function forEachStamp(
  { keys, versions }: Stamps,
  visit: (key: string, version: string, generation: string | undefined) => void,
): void {
  let generation: string | undefined;
  keys.forEach((key, index) => {
    const version = versions[index] as string;
    const begun = generationIn(key, version);
    generation = begun ?? (generation && (isRow(key) || isColumn(key)) ? generation : undefined);
    visit(begun ?? key, version, generation);
  });
}

/** The row tags that a result depends on, by table. */
export class RowTagSet {
  private readonly tables = new Map<string, TableTags>();

  /** Returns false if two hits saw different versions of the tag. */
  add(generation: string, key: string, version?: string): boolean {
    let table = this.tables.get(generation);
    if (!table) this.tables.set(generation, (table = { tags: new Map([[generation, undefined]]), rows: 0 }));
    const known = table.tags.get(key);
    if (known !== undefined) return (version ?? known) === known;
    // Past the limit the table's own tag stands in, but a version that a hit saw must still be checked.
    if (version === undefined && table.rows > LIMITS.rowTagsPerTable) return true;
    if (!table.tags.has(key) && isRow(key)) table.rows++;
    table.tags.set(key, version);
    return true;
  }

  /** Adds all of another set, with the same answer as `add`. */
  merge(other: RowTagSet): boolean {
    let agrees = true;
    for (const [generation, { tags, rows }] of other.tables) {
      // Every tracked read comes here, and most often brings a table that is new.
      if (!this.tables.has(generation)) this.tables.set(generation, { tags: new Map(tags), rows });
      else for (const [key, version] of tags) agrees = this.add(generation, key, version) && agrees;
    }
    return agrees;
  }

  /**
   * What to stamp: the tables whose own tag takes the place of their row tags, and the keys of the rest, with
   * each table's generation before its row tags. `isWhole` tells the tables that have to go by their own tag.
   */
  collapse(isWhole: (tableKey: string) => boolean): { tableKeys: Set<string>; rowKeys: string[] } {
    const tableKeys = new Set<string>();
    const narrowed = new Map<string, SeenTags>();
    let room = MOST_PER_ENTRY;
    for (const [generation, { tags, rows }] of this.tables) {
      const tableKey = recordKeyOf(generation);
      // A record has one generation, so a table that was read under two layouts collapses too.
      const isRepeated = narrowed.delete(tableKey) || tableKeys.has(tableKey);
      if (isRepeated || isWhole(tableKey) || rows > LIMITS.rowTagsPerTable || tags.size > room) {
        tableKeys.add(tableKey);
      } else {
        narrowed.set(tableKey, tags);
        room -= tags.size;
      }
    }
    return { tableKeys, rowKeys: [...narrowed.values()].flatMap((tags) => [...tags.keys()]) };
  }

  *[Symbol.iterator](): Generator<[key: string, version: string | undefined, generation: string]> {
    for (const [generation, { tags }] of this.tables)
      for (const [key, version] of tags) yield [key, version, generation];
  }
}
