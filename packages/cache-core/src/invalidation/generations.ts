import { randomId } from '../foundation/random-id.js';
import type { Slot } from '../storage/record-store.js';
import type { Generation, TagRecord } from '../storage/records.js';

/*
 * A table's tag is invalidated by every write to the table, which is all that release 0.1 knows. An entry with
 * row tags must outlast the writes to other rows, but not a write that names no rows, such as one by 0.1. So
 * the table's record holds a *generation* beside its version, and such an entry is stamped with that. A row
 * write replaces the version and keeps the generation. Any other invalidation deletes the record, and so both.
 *
 * Row tags only work if reader and writer agree on the table's columns and keys, its *layout*, and their
 * catalogues may differ. So a generation belongs to one layout, and a row write keeps only that of its own.
 *
 * Until it is stamped, a generation goes by a key of its own: the table's key, a space, and the layout's id.
 * In stamps it has the table's key, and a version that begins with the layout's id and a space.
 */

export const generationKey = (tableKey: string, layout: string): string => `${tableKey} ${layout}`;

/** The layout that the key of a generation names. Any other key has none. */
export function layoutIn(key: string): string | undefined {
  const space = key.indexOf(' ');
  return space < 0 ? undefined : key.slice(space + 1);
}

/** The key of the record that holds a tag's version, or a generation. */
export function recordKeyOf(key: string): string {
  const space = key.indexOf(' ');
  return space < 0 ? key : key.slice(0, space);
}

/** The key of the generation that a stamp names, if it names one. */
export function generationIn(recordKey: string, version: string): string | undefined {
  const space = version.indexOf(' ');
  return space < 0 ? undefined : generationKey(recordKey, version.slice(0, space));
}

export const newGeneration = (layout: string, keepUntil: number): Generation => ({
  version: `${layout} ${randomId()}`,
  keepUntil,
});

/** The part of a record that `key` stands for: the tag itself, or its generation for that layout. */
export function versionedBy(key: string, slot: Slot): TagRecord | Generation | undefined {
  if (slot?.kind !== 'tag') return undefined;
  const layout = layoutIn(key);
  if (layout === undefined) return slot;
  return slot.generation?.version.startsWith(`${layout} `) ? slot.generation : undefined;
}
