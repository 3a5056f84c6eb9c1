import { type Dialect, settingsNamedIn } from '@x/cache-core/internal';
import { LRUCache } from 'lru-cache';
import { type Statement, statementOf } from './statement.js';
import { type Token, tokensOf } from './tokens.js';
import { wordsOf } from './words.js';

/** The SQL of one query, which may hold several statements. */
export interface Script {
  readonly statements: readonly Statement[];
  readonly reads: boolean;
  /** Whether it may change tables, or the state of its connection. */
  readonly hasEffects: boolean;
  readonly cacheable: boolean;
  /** The PostgreSQL settings that it reads. `undefined` stands for one whose name is not written out. */
  readonly settings: readonly (string | undefined)[];
}

// Long SQL is mostly lists of bindings, whose length says nothing of tables.
const LONG = 1000;
const BINDINGS = /\?(?:, \?)+/g;
const ROWS = /\(\?\)(?:, \(\?\))+/g;
const HAVE_BODIES = wordsOf('trigger procedure function event');
const ENDS_NO_BLOCK = wordsOf('if loop while repeat for');

/** Splits at semicolons, but not at those in the body of a trigger or routine. */
function split(tokens: readonly Token[]): Token[][] {
  const statements: Token[][] = [];
  let current: Token[] = [];
  let hasBody = false;
  let depth = 0;
  tokens.forEach((token, index) => {
    const { word } = token;
    if (word === ';' && depth <= 0) {
      statements.push(current);
      [current, hasBody, depth] = [[], false, 0];
      return;
    }
    current.push(token);
    const first = current[0]?.word;
    if ((first === 'create' && HAVE_BODIES.has(word)) || (first === 'begin' && word === 'atomic'))
      hasBody = true;
    if (!hasBody) return;
    if (word === 'begin' || (first === 'begin' && word === 'atomic')) depth++;
    else if (word === 'case' && tokens[index - 1]?.word !== 'end') depth++;
    else if (word === 'end' && !ENDS_NO_BLOCK.has(tokens[index + 1]?.word ?? '')) depth--;
  });
  return [...statements, current].filter((statement) => statement.length > 0);
}

function parse(sql: string, dialect: Dialect): Script {
  const statements = split(tokensOf(sql, dialect)).map((tokens) => statementOf(tokens, dialect));
  return {
    statements,
    reads: statements.some(({ reads }) => reads),
    hasEffects: statements.some(
      ({ changes, controls, mentions }) => Boolean(changes ?? mentions.sets) || controls.length > 0,
    ),
    settings: dialect === 'postgres' ? settingsNamedIn(sql) : [],
    cacheable: statements.length === 1 && statements[0]?.repeatable === true,
  };
}

/** Parses SQL. An app sends the same few texts again and again, so the latest are remembered. */
export function scriptReader(dialect: Dialect): (sql: string) => Script {
  const parsed = new LRUCache<string, Script>({
    maxSize: 500_000,
    maxEntrySize: 16_000,
    sizeCalculation: (_, sql) => sql.length + 100,
    memoMethod: (sql) => parse(sql, dialect),
  });
  return (sql) => parsed.memo(sql.length > LONG ? sql.replace(BINDINGS, '?').replace(ROWS, '(?)') : sql);
}
