import type { Dialect } from '@x/cache-core/internal';
import type { Name } from '../mentions.js';
import { wordsOf } from '../words.js';
import { columnName, giveUp, listOf, type Nodes, type Operand, operandOf, splitAt } from './syntax.js';

/** A term that holds for every row that a statement uses: the column has one of these values. */
export interface Pin {
  readonly column: string;
  readonly operands: readonly Operand[];
  /** Whether a binding is a list: it must be in `= any($1)`, and may be in MySQL's `in (?)`. */
  readonly takesLists?: 'must' | 'may' | undefined;
}

/** One appearance of a table in a statement. */
export interface TableUse {
  readonly table: Name;
  /** Its name as it is written, with the schema if there is one. */
  readonly path: readonly string[];
  readonly alias: string | undefined;
  readonly pins: Pin[];
}

/** Bare words that are values, even in a table that has a column of that name. */
const CONSTANTS = /^(true|false|user|system_user|session_user|(current|utc)_\w+|localtime(stamp)?)$/;
/** Clauses that may follow a condition. They don't end it elsewhere, since a column may have such a name. */
const TRAILING_CLAUSES = wordsOf('for lock offset fetch window');

/** Reads `table`, `table alias` or `table as alias`, and nothing more. */
export function tableUseOf(nodes: Nodes): TableUse {
  const [name, ...rest] = nodes;
  const path = name?.path ?? giveUp();
  const aliases = rest[0]?.word === 'as' ? rest.slice(1) : rest;
  const alias = aliases[0]?.path;
  if (path.length > 2 || name?.word === 'only' || aliases.length > 1) giveUp();
  if (rest.length > 0 && alias?.length !== 1) giveUp();
  const table = { name: (path.at(-1) as string).toLowerCase(), schema: path.at(-2)?.toLowerCase() };
  return { table, path, alias: alias?.[0], pins: [] };
}

/** Whether the parts before a column's name are surely this table's. */
export function qualifies({ path, alias }: TableUse, qualifier: readonly string[]): boolean {
  const own = alias === undefined ? path : [alias];
  return qualifier.every((part, index) => part === own[own.length - qualifier.length + index]);
}

/** The terms that a condition joins with `AND`, through any parentheses. There are none under an `OR`. */
function termsOf(condition: Nodes, dialect: Dialect): Nodes[] {
  const words = condition.map(({ word }) => word);
  const noConjunction = ['or', 'xor', 'select', ...(dialect === 'mysql' ? ['||'] : [])];
  if (words.some((word) => noConjunction.includes(word))) return [];
  // A column may be called `end`, so all from the first `case` to the last `end` is taken as one.
  const [caseFrom, caseTo] = [words.indexOf('case'), words.lastIndexOf('end')];
  let openBetweens = 0;
  const terms = splitAt(condition, ({ word }, index) => {
    if (caseFrom >= 0 && index > caseFrom && index < caseTo) return false;
    if (word === 'between') openBetweens++;
    if (word !== 'and') return false;
    if (openBetweens === 0) return true;
    openBetweens--;
    return false;
  });
  if (caseFrom >= 0 && words.slice(caseFrom, caseTo).includes('between')) return [];
  return terms.flatMap((term) =>
    term.length === 1 && term[0]?.nodes ? termsOf(term[0].nodes, dialect) : [term],
  );
}

/** The values on the right of `column = value`, `column in (values)` or `column = any(list)`. */
function valuesOf(term: Nodes, dialect: Dialect): Omit<Pin, 'column'> | undefined {
  const [, operator, right, list] = term;
  const isAny = dialect === 'postgres' && operator?.word === '=' && right?.word === 'any';
  const next = term[isAny ? 4 : 3];
  if (!right || (next && !TRAILING_CLAUSES.has(next.word))) return undefined;
  let operands: (Operand | undefined)[];
  if (isAny) operands = [operandOf(list?.nodes ?? [])];
  else if (operator?.word === '=') operands = [right.operand];
  else if (operator?.word === 'in' && right.nodes) operands = listOf(right.nodes).map(operandOf);
  else return undefined;
  if (!operands.every((operand) => operand !== undefined)) return undefined;
  if (isAny) return { operands, takesLists: 'must' };
  return { operands, takesLists: dialect === 'mysql' && operator.word === 'in' ? 'may' : undefined };
}

/**
 * Gives each table the pins that a condition has for it. A column without a table's name goes to them all:
 * if two of them had that column, the database would refuse the statement.
 */
export function addPins(
  condition: Nodes,
  uses: readonly TableUse[],
  dialect: Dialect,
  { qualifiedOnly = false } = {},
): void {
  for (const written of termsOf(condition, dialect)) {
    const isReversed = written.length === 3 && written[0]?.operand && written[1]?.word === '=';
    const term = isReversed ? written.toReversed() : written;
    const { path, word = '' } = term[0] ?? {};
    const values = path && !CONSTANTS.test(word) && valuesOf(term, dialect);
    if (!values || (qualifiedOnly && path.length === 1)) continue;
    const pin = { column: columnName(path.at(-1) as string, dialect), ...values };
    for (const use of uses) if (qualifies(use, path.slice(0, -1))) use.pins.push(pin);
  }
}
