import type { Dialect } from '@x/cache-core/internal';

/** A value in SQL: the index of a binding, or a literal, which is `undefined` if it can't be decoded. */
export type Operand = { readonly binding: number } | { readonly literal: string | number | null | undefined };

/** A token, or a pair of brackets with what is inside. */
export interface Node {
  /** A bare word in lower case, a symbol or an opening bracket. Otherwise empty. */
  readonly word: string;
  /** For whatever could be a name: its parts between the dots, unquoted. The last may be `*`. */
  readonly path?: readonly string[];
  readonly operand?: Operand;
  readonly nodes?: readonly Node[];
  /** Where it is in the SQL. */
  readonly start: number;
  readonly end: number;
}

export type Nodes = readonly Node[];

export const UNRECOGNISED = new Error('The SQL is not recognised');

export function giveUp(): never {
  throw UNRECOGNISED;
}

const MAX_DEPTH = 50;
const BARE = String.raw`[A-Za-z_]\w*`;
// Comments that nest, or that MySQL runs, are left out.
const SPACE = String.raw`[ \t\r\n]+|--[ \t][^\r\n]*(?:\r?\n|$)|/\*(?![!M])(?:(?!/\*)[^])*?\*/`;
const NUMBER = String.raw`\d+(?:\.\d+)?(?![\w.$])`;
// Whether a backslash escapes a quote depends on the server's settings, so the two may not meet.
const STRING = String.raw`'(?:[^'\\]|''|\\[^'])*'`;
const SYMBOL = String.raw`::|\|\||-(?!-)|/(?!\*)|[+*<>=~!%^&|,;()]`;
const DOUBLE_QUOTED = '"(?:[^"]|"")+"';
const BACKQUOTED = '`(?:[^`]|``)+`';

function lexerOf(quoted: string, placeholder: string, symbol = SYMBOL): { token: RegExp; part: RegExp } {
  const part = `${BARE}|${quoted}`;
  const name = String.raw`(?:${part})(?:\.(?:${part}))*(?:\.\*)?`;
  return {
    token: new RegExp(`${SPACE}|(${name})|(${placeholder})|(${NUMBER})|(${STRING})|(${symbol})`, 'y'),
    part: new RegExp(String.raw`${part}|\*`, 'g'),
  };
}

const LEXERS = {
  postgres: lexerOf(DOUBLE_QUOTED, String.raw`\$\d+`, String.raw`${SYMBOL}|[@#?[\]]`),
  mysql: lexerOf(BACKQUOTED, String.raw`\?(?![\w?])`),
  sqlite: lexerOf(`${DOUBLE_QUOTED}|${BACKQUOTED}`, String.raw`\?(?![\w?])`),
};

const unquote = (text: string): string =>
  text.slice(1, -1).replaceAll(text.charAt(0).repeat(2), text.charAt(0));

function nameOf(text: string, dialect: Dialect): Pick<Node, 'word' | 'path' | 'operand'> {
  const word = /^\w+$/.test(text) ? text.toLowerCase() : '';
  if (word === 'null') return { word, operand: { literal: null } };
  const path = (text.match(LEXERS[dialect].part) ?? []).map((part) => {
    if (/^["`]/.test(part)) return unquote(part);
    return dialect === 'postgres' ? part.toLowerCase() : part;
  });
  return { word, path };
}

/**
 * Splits one statement into tokens, nested by their brackets. Unlike `tokensOf`, it keeps values and the case
 * of names, and it gives up at anything that the server might read in another way.
 */
export function nodesOf(sql: string, dialect: Dialect): { nodes: Nodes; placeholders: number } {
  const { token } = LEXERS[dialect];
  const open: { outer: Node[]; word: string; start: number }[] = [];
  let nodes: Node[] = [];
  let placeholders = 0;
  for (let start = 0, end; start < sql.length; start = end) {
    token.lastIndex = start;
    const [text, name, placeholder, number, string, symbol] = token.exec(sql) ?? giveUp();
    end = start + text.length;
    // MySQL's drivers may put a binding in the place of any question mark, even one in quotes.
    if (dialect === 'mysql' && !placeholder && text.includes('?')) giveUp();
    const value = (operand: Operand): unknown => nodes.push({ word: '', operand, start, end });
    if (name) nodes.push({ ...nameOf(name, dialect), start, end });
    else if (placeholder) value({ binding: text === '?' ? placeholders++ : Number(text.slice(1)) - 1 });
    else if (number) value({ literal: Number(number) });
    else if (string) value({ literal: string.includes('\\') ? undefined : unquote(string) });
    else if (symbol === '(' || symbol === '[') {
      if (open.push({ outer: nodes, word: symbol, start }) > MAX_DEPTH) giveUp();
      nodes = [];
    } else if (symbol === ')' || symbol === ']') {
      const { outer, ...group } = open.pop() ?? giveUp();
      outer.push({ ...group, nodes, end });
      nodes = outer;
    } else if (symbol) nodes.push({ word: symbol, start, end });
  }
  if (nodes.at(-1)?.word === ';') nodes.pop();
  if (open.length > 0 || nodes.some(({ word }) => word === ';')) giveUp();
  return { nodes, placeholders };
}

/** The runs of nodes between the separators. */
export function splitAt(nodes: Nodes, isSeparator: (node: Node, index: number) => boolean): Nodes[] {
  const parts: Node[][] = [[]];
  nodes.forEach((node, index) => (isSeparator(node, index) ? parts.push([]) : parts.at(-1)?.push(node)));
  return parts;
}

export const listOf = (nodes: Nodes): Nodes[] => splitAt(nodes, ({ word }) => word === ',');

/** The value, if that is all that the nodes are. */
export const operandOf = (nodes: Nodes): Operand | undefined =>
  nodes.length === 1 ? nodes[0]?.operand : undefined;

/** Cuts the nodes before the first of some keywords. */
export function cutAt(nodes: Nodes, keywords: ReadonlySet<string>): [before: Nodes, rest: Nodes] {
  const index = nodes.findIndex(({ word }, at) => {
    if (!keywords.has(word)) return false;
    const before = nodes[at - 1]?.word;
    // PostgreSQL takes any keyword as an alias, and "is distinct from" is an operator.
    return before !== 'as' && !(word === 'from' && before === 'distinct');
  });
  return index < 0 ? [nodes, []] : [nodes.slice(0, index), nodes.slice(index)];
}

/** A column's name as the catalogue's layouts spell it. Only PostgreSQL tells letter cases apart. */
export const columnName = (name: string, dialect: Dialect): string =>
  dialect === 'postgres' ? name : name.toLowerCase();
