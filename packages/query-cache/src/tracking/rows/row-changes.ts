import { LIMITS, type RowTags } from '@x/cache-core/internal';
import type { DatabaseTags } from '../../schema/database.js';
import type { Layout } from '../../schema/layouts.js';
import { MOST_COLUMNS, rowTagsOf, TAGS } from './tag-names.js';
import { unknownIn, type WrittenRows } from './written-rows.js';

/** What some writes changed in one table, as tags. */
export interface RowChanges {
  readonly layout: Layout;
  readonly tags: ReadonlySet<string>;
  /** Whether they can set off a cascade or a trigger. */
  readonly cascades: boolean;
  /** The keys of the tags, once they have been made. */
  keyed?: { readonly database: DatabaseTags; readonly keys: RowTags } | undefined;
}

/** `undefined` past the limit on row tags, where the whole table takes their place. */
function withinLimit(changes: RowChanges): RowChanges | undefined {
  if (changes.tags.size <= LIMITS.rowTagsPerTable) return changes;
  // Every row that changes has this tag, once for each of its keys.
  const rows = [...changes.tags].filter((name) => name.endsWith('].*'));
  return rows.length > LIMITS.rowTagsPerTable ? undefined : changes;
}

export function keysOfChanges(changes: RowChanges, database: DatabaseTags): RowTags {
  if (changes.keyed?.database !== database)
    changes.keyed = { database, keys: rowTagsOf(database, changes.layout, changes.tags) };
  return changes.keyed.keys;
}

const isKnown = ({ keys, oldKeys }: WrittenRows): boolean =>
  unknownIn(keys).length + unknownIn(oldKeys).length === 0;

/** Works out the changes of a write whose statement shows all its keys, before the database has answered. */
export function foreseeChanges(rows: WrittenRows, database: DatabaseTags): void {
  const changes = isKnown(rows) ? changesIn(rows) : undefined;
  if (changes) keysOfChanges(changes, database);
  rows.foreseen = changes;
}

/** For a write that has succeeded. An answer can show that it matched nothing, or put a key in doubt. */
export function rowChangesOf(rows: WrittenRows): RowChanges | undefined {
  return rows.foreseen && !rows.isEmpty && isKnown(rows) ? rows.foreseen : changesIn(rows);
}

function changesIn({ write, layout, columns, keys, oldKeys, isEmpty }: WrittenRows): RowChanges | undefined {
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
  return withinLimit({ layout, tags, cascades, keyed: undefined });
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
