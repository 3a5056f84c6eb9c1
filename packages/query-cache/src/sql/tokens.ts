import type { Dialect } from '@x/cache-core/internal';

/** One piece of SQL, in lower case. Comments are dropped, and so is the text of literals. */
export interface Token {
  /** A keyword, bare name, number or symbol. Empty for a literal and for a quoted or dotted name. */
  readonly word: string;
  /** For whatever could be a name: its parts between the dots, unquoted. */
  readonly path?: readonly string[];
}

const LITERAL: Token = { word: '' };
const BARE = String.raw`[\w\u0080-\uffff][\w$\u0080-\uffff]*`;

/** For each dialect, what is skipped, what opens a quoted name, and what opens a literal. */
const OPENINGS: Readonly<Record<Dialect, readonly [skip: string, name: string, literal: string]>> = {
  postgres: [
    String.raw`--[^\n\r]*`,
    '"',
    String.raw`[eE]?'|\$(?:[a-zA-Z_\u0080-\uffff][\w\u0080-\uffff]*)?\$`,
  ],
  // MySQL runs what is inside /*! … */. Its double quotes hold a name or a string, by the SQL mode.
  mysql: [String.raw`(?:#|--(?=\s))[^\n]*|/\*M?!\d*`, '["`]', "'"],
  sqlite: [String.raw`--[^\n]*`, '["`[]', "'"],
};

const patternOf = ([skip, name, literal]: readonly string[]): RegExp =>
  new RegExp(String.raw`(\s+|${skip})|(/\*)|(${name})|(${literal})|(${BARE})|[^]`, 'y');

const PATTERNS = {
  postgres: patternOf(OPENINGS.postgres),
  mysql: patternOf(OPENINGS.mysql),
  sqlite: patternOf(OPENINGS.sqlite),
};

function endOfComment(sql: string, start: number, nests: boolean): number {
  for (let index = start, depth = 1; index < sql.length; index++) {
    if (sql.startsWith('*/', index)) {
      if (--depth === 0) return index + 2;
      index++;
    } else if (nests && sql.startsWith('/*', index)) {
      depth++;
      index++;
    }
  }
  return sql.length;
}

/** Where the closing quote is. A doubled one is part of the text. */
function closingQuote(sql: string, start: number, quote: string, backslashes: boolean): number {
  for (let index = start; index < sql.length; index++) {
    if (backslashes && sql[index] === '\\') index++;
    else if (sql[index] === quote && sql[++index] !== quote) return index - 1;
  }
  return sql.length;
}

function endOfLiteral(sql: string, start: number, opening: string, dialect: Dialect): number {
  if (!opening.startsWith('$'))
    return closingQuote(sql, start, "'", dialect === 'mysql' || opening !== "'") + 1;
  const closing = sql.indexOf(opening, start);
  return closing < 0 ? sql.length : closing + opening.length;
}

function addName(tokens: Token[], name: string, word: string): void {
  const qualifier = tokens.at(-1)?.word === '.' ? tokens.at(-2)?.path : undefined;
  if (qualifier) tokens.splice(-2, 2, { word: '', path: [...qualifier.slice(-2), name] });
  else tokens.push({ word, path: [name] });
}

export function tokensOf(sql: string, dialect: Dialect): Token[] {
  const pattern = PATTERNS[dialect];
  const tokens: Token[] = [];
  for (let index = 0; index < sql.length;) {
    pattern.lastIndex = index;
    const [text, skipped, comment, quote, literal, bare] = pattern.exec(sql) as RegExpExecArray;
    index += text.length;
    if (bare) {
      const word = bare.toLowerCase();
      addName(tokens, word, word);
    } else if (quote) {
      const closer = quote === '[' ? ']' : quote;
      const end = closingQuote(sql, index, closer, dialect === 'mysql' && quote === '"');
      addName(
        tokens,
        sql
          .slice(index, end)
          .replaceAll(closer + closer, closer)
          .toLowerCase(),
        '',
      );
      index = end + 1;
    } else if (literal) {
      tokens.push(LITERAL);
      index = endOfLiteral(sql, index, literal, dialect);
    } else if (comment) {
      index = endOfComment(sql, index, dialect === 'postgres');
    } else if (!skipped) {
      tokens.push({ word: text });
    }
  }
  return tokens;
}
