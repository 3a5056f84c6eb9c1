/** Over one of these limits, a direct call throws and a request is served uncached. */
export const LIMITS = {
  /** Characters in a key or a tag, written out. */
  keyLength: 65_536,
  keyDepth: 32,
  /** Loaders and fragments inside one another. */
  nesting: 64,
  /** Tags, values read and dependencies under one entry. */
  tagsPerEntry: 10_000,
  /** Rows of one table, in an entry or a commit. More collapse into the table's tag. */
  rowTagsPerTable: 100,
  holesPerResponse: 10_000,
  /** New variants of one URL or fragment, within one lifetime of an entry or one hour. */
  variants: 1_000,
  /** Variants by input of one URL or fragment that are stored without having been seen before, in an hour. */
  variantsAtOnce: 32,
  /** Inputs of one page or fragment, and the fields of an object that is watched field by field. */
  inputsPerEntry: 1_000,
  /** Characters in one input's value, written out. It may be nested `keyDepth` deep. */
  inputSize: 262_144,
} as const;
