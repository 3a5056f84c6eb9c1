import { type Mentions, type Name, nameAt, noMentions, ROW_CHANGES } from '../sql/mentions.js';

/** The app's `ignoreTables`, `triggers` and `functions` options, which override the catalogue. */
export interface Declarations {
  readonly ignored: readonly Name[];
  readonly triggers: readonly (Name & { readonly mentions: Mentions })[];
  readonly functions: readonly (Name & { readonly mentions: Mentions })[];
}

interface DeclarationOptions {
  readonly ignoreTables?: readonly string[];
  readonly triggers?: Readonly<Record<string, readonly string[]>>;
  readonly functions?: Readonly<Record<string, { reads?: readonly string[]; writes?: readonly string[] }>>;
}

const nameOf = (text: string): Name => nameAt(text.toLowerCase().split('.'));

/** The mentions of SQL that reads and writes exactly these tables. */
export function mentionsOfTables(reads: readonly string[], writes: readonly string[]): Mentions {
  return {
    ...noMentions(),
    sources: reads.map(nameOf),
    targets: writes.map((table) => ({ ...nameOf(table), ways: ROW_CHANGES })),
  };
}

/** Whether a declared name, which may leave the schema out, means this one. */
export const covers = (declared: Name, actual: Name): boolean =>
  declared.name === actual.name && (declared.schema ?? actual.schema) === (actual.schema ?? declared.schema);

export function declarationsOf({
  ignoreTables = [],
  triggers = {},
  functions = {},
}: DeclarationOptions): Declarations {
  return {
    ignored: ignoreTables.map(nameOf),
    triggers: Object.entries(triggers).map(([table, writes]) => ({
      ...nameOf(table),
      mentions: mentionsOfTables([], writes),
    })),
    functions: Object.entries(functions).map(([name, { reads = [], writes = [] }]) => ({
      ...nameOf(name),
      mentions: mentionsOfTables(reads, writes),
    })),
  };
}
