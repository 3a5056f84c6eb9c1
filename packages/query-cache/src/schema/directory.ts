import type { Name } from '../sql/mentions.js';

/** Where a bare name is looked for besides the search path: in one schema, or in `EVERY_SCHEMA`. */
export type Home = string | undefined;

/** For a connection whose search path has been changed. No schema's name is in capitals here. */
export const EVERY_SCHEMA = 'EVERY';

interface Listed extends Name {
  readonly visible: boolean;
}

/** Tables or routines by name. Names that differ only in case count as one, so there may be several. */
export class Directory<Item extends Listed> {
  private readonly byName = new Map<string, Item[]>();

  add(item: Item): void {
    const namesakes = this.byName.get(item.name);
    if (namesakes) namesakes.push(item);
    else this.byName.set(item.name, [item]);
  }

  find({ name, schema }: Name, home?: Home): Item[] {
    const namesakes = this.byName.get(name) ?? [];
    if (schema !== undefined) return namesakes.filter((item) => item.schema === schema);
    return namesakes.filter((item) => item.visible || item.schema === home || home === EVERY_SCHEMA);
  }
}
