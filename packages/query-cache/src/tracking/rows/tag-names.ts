import { generationKey, type RowTags } from '@x/cache-core/internal';
import type { DatabaseTags } from '../../schema/database.js';
import type { Layout } from '../../schema/layouts.js';

/**
 * The tags of the parts of a table, as they are written after its name. A write invalidates every one that
 * covers what it changed.
 */
export const TAGS = {
  /** A row is inserted or deleted. */
  rows: '',
  /** The column changes in any row. */
  column: (column: string): string => `.${column}`,
  /** A row gains or loses this value of the key, also by being inserted or deleted. */
  keyedRows: (key: string, value: string): string => `[${key}=${value}]`,
  /** The column changes in a row that has this value of the key. */
  keyedColumn: (key: string, value: string, column: string): string => `[${key}=${value}].${column}`,
  /** Either of those, for any column. */
  keyedAnything: (key: string, value: string): string => `[${key}=${value}].*`,
  /** A row changes whose value of the key isn't known. */
  unknownKey: (key: string): string => `[${key}=?]`,
};

/** Past this many columns, a keyed read or write takes the row as a whole, in place of a tag for each. */
export const MOST_COLUMNS = 10;

/** The tags that stand for a row, and so count towards the limit on row tags. */
const isRowTag = (name: string): boolean =>
  name.endsWith('].*') || (name.endsWith(']') && !name.endsWith('?]'));

export function rowTagsOf(database: DatabaseTags, { table, id }: Layout, names: Iterable<string>): RowTags {
  const tags: string[] = [];
  for (const name of names) tags.push(database.part(table + name, isRowTag(name) ? 'row' : 'column'));
  return { generation: generationKey(database.table(table), id), tags };
}
