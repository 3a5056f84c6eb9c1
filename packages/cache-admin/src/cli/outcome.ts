/** What a command did. */
export interface Outcome {
  /** Printed with `--json`. */
  readonly data: unknown;
  /** Printed without it. */
  readonly lines: readonly string[];
  /** What could not be done. These go to standard error, and make the exit code 1. */
  readonly problems?: readonly string[];
  /** These go to standard error, and leave the exit code alone. */
  readonly warnings?: readonly string[];
}

/** The command line or the config is wrong, and nothing was changed. The exit code is 2. */
export class UsageError extends Error {}

/** Left-aligned columns. */
export function table(rows: readonly (readonly string[])[]): string[] {
  const widths: number[] = [];
  for (const row of rows) row.forEach((cell, at) => (widths[at] = Math.max(widths[at] ?? 0, cell.length)));
  return rows.map((row) =>
    row
      .map((cell, at) => (at < row.length - 1 ? cell.padEnd(widths[at] ?? 0) : cell))
      .join('  ')
      .trimEnd(),
  );
}
