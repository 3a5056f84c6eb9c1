import type { SearchPath } from '@x/cache-core/internal';
import type { Name } from '../sql/mentions.js';

interface Listed extends Name {
  readonly schema: string;
  /** Its real name, or its schema's, has capitals. */
  readonly folded?: boolean | undefined;
}

/** Tables or routines by name. Names that differ only in case count as one, so there may be several. */
export class NameIndex<Item extends Listed> {
  private readonly byName = new Map<string, Map<string, Item[]>>();
  /** The names for which the first schema on a path may hide none of the later ones. */
  private readonly ambiguous = new Set<string>();

  /** With `overloads`, a later schema may have a better match than the first, as for functions. */
  constructor(private readonly overloads = false) {}

  add(item: Item): void {
    let bySchema = this.byName.get(item.name);
    if (!bySchema) this.byName.set(item.name, (bySchema = new Map()));
    bySchema.set(item.schema, [...(bySchema.get(item.schema) ?? []), item]);
    if (item.folded || this.overloads) this.ambiguous.add(item.name);
  }

  find({ name, schema }: Name, { ordered, others }: SearchPath): Item[] {
    const bySchema = this.byName.get(name);
    if (!bySchema) return [];
    if (schema !== undefined) return bySchema.get(schema) ?? [];
    if (others === 'all') return [...bySchema.values()].flat();
    const having = ordered.filter((candidate) => bySchema.has(candidate));
    const schemas = new Set([...(this.ambiguous.has(name) ? having : having.slice(0, 1)), ...others]);
    return [...schemas].flatMap((candidate) => bySchema.get(candidate) ?? []);
  }
}
