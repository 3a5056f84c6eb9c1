import { describe } from '@x/cache-core/internal';

/** The most that MySQL can index in four bytes a character. */
export const LONGEST_NAME = 191;

/** A list of names, or text with commas between them. */
export type Names<Name extends string = string> = readonly Name[] | string;

// PostgreSQL can't hold a NUL, no database half a surrogate pair, and MySQL ignores trailing spaces.
const UNFIT = /[\p{Cc}\p{Cs}]|^\s|\s$/u;

export function checkName(owner: string, name: unknown): asserts name is string {
  if (typeof name !== 'string' || name === '') {
    throw new TypeError(`${owner}: a name must be a non-empty string, but got ${describe(name)}`);
  }
  if (name.length > 2 * LONGEST_NAME || [...name].length > LONGEST_NAME) {
    throw new RangeError(
      `${owner}: the name ${describe(name)} is longer than the limit of ${LONGEST_NAME} characters`,
    );
  }
  if (UNFIT.test(name)) {
    throw new TypeError(
      `${owner}: the name ${describe(name)} has a control character, or a space at one end`,
    );
  }
}

export function nameList(owner: string, names: unknown): string[] {
  const list = typeof names === 'string' ? names.split(',').flatMap((name) => name.trim() || []) : names;
  if (!Array.isArray(list)) {
    throw new TypeError(`${owner} takes a list of names or comma-separated text, but got ${describe(names)}`);
  }
  for (const name of list) checkName(owner, name);
  return list as string[];
}

/** What a name is compared by. Done here, since each database has its own idea of letter case. */
export type Fold = (name: string) => string;

export const foldFor = (caseSensitive: boolean): Fold =>
  caseSensitive ? (name) => name : (name) => name.toLowerCase();

export const byName = (one: { name: string }, other: { name: string }): number =>
  Number(one.name > other.name) - Number(one.name < other.name);
