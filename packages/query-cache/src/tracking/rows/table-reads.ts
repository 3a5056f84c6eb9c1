import { LIMITS } from '@x/cache-core/internal';
import type { KeyColumn, Layout } from '../../schema/layouts.js';
import type { Pin, TableUse } from '../../sql/recogniser/conditions.js';
import type { Select } from '../../sql/recogniser/select.js';
import { pinnedKey } from './key-values.js';
import { MOST_COLUMNS, TAGS } from './tag-names.js';

/** One appearance of a table in a query, whatever the bindings. */
export interface TableRead {
  readonly layout: Layout;
  /** `undefined` if it uses them all. */
  readonly columns: readonly string[] | undefined;
  readonly pins: readonly Pin[];
  /** The keys that are pinned, the likeliest to match few rows first. */
  readonly keys: readonly KeyColumn[];
}

// A query may give a result such a name, but where it uses the name, it may still mean the system's column.
const SYSTEM_COLUMN = /^(_?rowid_?|oid|ctid|[xc]m(in|ax))$/i;

const nameOf = ({ alias, table }: TableUse): string => alias?.toLowerCase() ?? table.name;

/** The columns used of each table. A table that is left out may be used whole. */
function columnsUsed(select: Select, layouts: ReadonlyMap<TableUse, Layout>): Map<TableUse, Set<string>> {
  const used = new Map<TableUse, Set<string>>();
  for (const [use, { hasPolicy }] of layouts)
    if (!hasPolicy && !select.usedWhole.has(use)) used.set(use, new Set());
  for (const { qualifier, name, isKeyword } of select.references) {
    const named = select.uses.filter((use) => nameOf(use) === (qualifier ?? name.toLowerCase()));
    const owners = (qualifier ? named : select.uses).filter((use) =>
      layouts.get(use)?.columns.includes(name),
    );
    for (const use of owners) used.get(use)?.add(name);
    // A table's own name is a whole row. So is `t.*`, and `t.name` where that is a function of the row.
    for (const use of named) if (!qualifier || !owners.includes(use)) used.delete(use);
    const isLabel = select.labels.has(qualifier ?? name.toLowerCase()) && !SYSTEM_COLUMN.test(name);
    // It may be a column that the catalogue doesn't have yet.
    if (named.length + owners.length === 0 && !isKeyword && !isLabel) used.clear();
  }
  return used;
}

/** 0 for a key that is unique by itself. Of a composite key, the later columns tend to tell more rows apart. */
function rankOf({ name }: KeyColumn, { uniques }: Layout): number {
  if (uniques.some((columns) => columns[0] === name && !columns[1])) return 0;
  return uniques.some((columns) => columns.indexOf(name) > 0) ? 1 : 2;
}

/** How a query uses each of its tables that has a layout. */
export function tableReadsOf(select: Select, layouts: ReadonlyMap<TableUse, Layout>): TableRead[] {
  const used = columnsUsed(select, layouts);
  return Array.from(layouts, ([use, layout]) => {
    const { pins } = use;
    const columns = used.get(use);
    return {
      layout,
      columns: columns && columns.size < layout.columns.length ? [...columns] : undefined,
      pins,
      keys: layout.keys
        .filter(({ name }) => pins.some(({ column }) => column === name))
        .reverse()
        .sort((one, other) => rankOf(one, layout) - rankOf(other, layout)),
    };
  });
}

/** The tags that a read depends on, or `undefined` if it depends on the whole table. */
export function tagsOfRead(
  { columns, pins, keys }: TableRead,
  bindings: readonly unknown[],
): string[] | undefined {
  for (const key of keys) {
    const values = pinnedKey(key, pins, bindings);
    if (!values) continue;
    const { name } = key;
    const others = columns?.filter((column) => column !== name);
    const byColumn =
      others && others.length <= MOST_COLUMNS && others.length * values.size <= LIMITS.rowTagsPerTable;
    const tags = [TAGS.unknownKey(name)];
    for (const value of values) {
      if (!byColumn) tags.push(TAGS.keyedAnything(name, value));
      else
        tags.push(
          TAGS.keyedRows(name, value),
          ...others.map((column) => TAGS.keyedColumn(name, value, column)),
        );
    }
    return tags;
  }
  return columns && [TAGS.rows, ...columns.map(TAGS.column)];
}
