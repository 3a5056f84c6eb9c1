import type { Name } from '../sql/mentions.js';

/** Where an unqualified name is looked up besides the search path: in one schema, or in `EVERY_SCHEMA`. */
export type SearchSchema = string | undefined;

/** For a connection whose search path has changed. Real names are lower-cased, so it can't clash with one. */
export const EVERY_SCHEMA = 'EVERY';

interface Listed extends Name {
  readonly visible: boolean;
}

/** Tables or routines by name. Names that differ only in case count as one, so there may be several. */
export class NameIndex<Item extends Listed> {
  private readonly byName = new Map<string, Item[]>();

  add(item: Item): void {
    const sameName = this.byName.get(item.name);
    if (sameName) sameName.push(item);
    else this.byName.set(item.name, [item]);
  }

  find({ name, schema }: Name, searchSchema?: SearchSchema): Item[] {
    const sameName = this.byName.get(name) ?? [];
    if (schema !== undefined) return sameName.filter((item) => item.schema === schema);
    return sameName.filter(
      (item) => item.visible || item.schema === searchSchema || searchSchema === EVERY_SCHEMA,
    );
  }
}
