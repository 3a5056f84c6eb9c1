import type { QueryCacheOptions } from '../options.js';
import { type Mentions, type Name, nameAt, noMentions, ROW_CHANGES } from '../sql/mentions.js';

/** What the app has said of its database, which wins over what the catalogue shows. */
export interface Declarations {
  readonly ignored: readonly Name[];
  readonly triggers: readonly (Name & { readonly mentions: Mentions })[];
  readonly functions: readonly (Name & { readonly mentions: Mentions })[];
}

const nameOf = (text: string): Name => nameAt(text.toLowerCase().split('.'));

/** The mentions of SQL that reads and writes exactly these tables. */
export function touching(reads: readonly string[], writes: readonly string[]): Mentions {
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
}: Pick<QueryCacheOptions, 'ignoreTables' | 'triggers' | 'functions'>): Declarations {
  return {
    ignored: ignoreTables.map(nameOf),
    triggers: Object.entries(triggers).map(([table, writes]) => ({
      ...nameOf(table),
      mentions: touching([], writes),
    })),
    functions: Object.entries(functions).map(([name, { reads = [], writes = [] }]) => ({
      ...nameOf(name),
      mentions: touching(reads, writes),
    })),
  };
}
