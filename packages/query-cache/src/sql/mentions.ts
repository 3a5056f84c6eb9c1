/** The operations that change a table, as bits of `ways`. They decide which foreign keys cascade. */
export const UPDATE = 1;
export const DELETE = 2;
export const TRUNCATE = 4;
export const INSERT = 8;
export const ROW_CHANGES = INSERT | UPDATE | DELETE;

/** The name of a table or function, in lower case. */
export interface Name {
  readonly name: string;
  readonly schema?: string | undefined;
}

/** What a piece of SQL refers to. */
export interface Mentions {
  /** Every name in it, wherever it stands. Those that the catalogue knows as tables count as read. */
  readonly names: Name[];
  /**
   * The names in a position where a table is read. If the catalogue lacks one, the tables read are unknown.
   */
  readonly sources: Name[];
  readonly targets: (Name & { readonly ways: number })[];
  /** Functions that may be the app's own, and procedures, which surely are. */
  readonly calls: (Name & { readonly isProcedure?: boolean })[];
  /** It runs SQL that can't be seen, or that was not understood. */
  opaque: boolean;
  /**
   * It changes settings of its connection: until the transaction ends, for the session, or in a way that the
   * server can't be asked about.
   */
  sets?: 'local' | 'session' | 'invisibly' | undefined;
}

export const noMentions = (): Mentions => ({ names: [], sources: [], targets: [], calls: [], opaque: false });

export const nameAt = (path: readonly string[], index = path.length - 1): Name => ({
  name: path[index] as string,
  schema: path[index - 1],
});
