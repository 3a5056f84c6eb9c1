import { LIMITS } from '@x/cache-core/internal';
import type { Layout } from '../../schema/layouts.js';
import { MOST_COLUMNS, TAGS } from './tag-names.js';
import type { WrittenRows } from './written-rows.js';

/** What some writes changed in one table, as tags. */
export interface RowChanges {
  readonly layout: Layout;
  readonly tags: ReadonlySet<string>;
  /** Whether they can set off a cascade or a trigger. */
  readonly cascades: boolean;
}

/** `undefined` past the limit on row tags, where the whole table takes their place. */
function withinLimit(changes: RowChanges): RowChanges | undefined {
  if (changes.tags.size <= LIMITS.rowTagsPerTable) return changes;
  // Every row that changes has this tag, once for each of its keys.
  const rows = [...changes.tags].filter((name) => name.endsWith('].*'));
  return rows.length > LIMITS.rowTagsPerTable ? undefined : changes;
}

export function rowChangesOf({
  write,
  layout,
  columns,
  keys,
  oldKeys,
  isEmpty,
}: WrittenRows): RowChanges | undefined {
  const addsOrRemoves = write.verb !== 'update';
  const cascades =
    addsOrRemoves || layout.hasTrigger || columns.some((name) => layout.referenced.includes(name));
  if (isEmpty) return { layout, tags: new Set(), cascades };
  const tags = new Set(columns.map(TAGS.column));
  if (addsOrRemoves) tags.add(TAGS.rows);
  for (const [key, values] of keys) {
    const { name } = key;
    const old = oldKeys.has(key) ? oldKeys.get(key) : [];
    if (!values || !old) {
      tags.add(TAGS.unknownKey(name));
      continue;
    }
    const isWholeRow = addsOrRemoves || oldKeys.has(key) || columns.length > MOST_COLUMNS;
    for (const value of [...values, ...old]) {
      tags.add(TAGS.keyedAnything(name, value));
      if (isWholeRow) tags.add(TAGS.keyedRows(name, value));
      else for (const column of columns) tags.add(TAGS.keyedColumn(name, value, column));
    }
  }
  return withinLimit({ layout, tags, cascades });
}

/** The changes of two writes to one table. `undefined` stands for the whole table. */
export function mergeChanges(
  one: RowChanges | undefined,
  other: RowChanges | undefined,
): RowChanges | undefined {
  if (!one || one.layout !== other?.layout) return undefined;
  const tags = new Set([...one.tags, ...other.tags]);
  return withinLimit({ layout: one.layout, tags, cascades: one.cascades || other.cascades });
}
