import type { Dialect } from '@x/cache-core/internal';
import type { Mentions } from './mentions.js';
import type { Token } from './tokens.js';
import { wordsOf } from './words.js';

const BEFORE_STATEMENT = wordsOf('; begin then else loop do repeat');
// In a MySQL routine, any other name after "set" is taken for a local variable.
const MYSQL_SCOPES =
  wordsOf(`session local names character charset role autocommit time_zone sql_mode lc_time_names
  collation_connection div_precision_increment group_concat_max_len sql_select_limit default_week_format`);
const WITHOUT_EFFECT_ON_RESULTS = /^(?:\w+_timeout|\w*work_mem|constraints|transaction|synchronous_commit)$/;

/** Whether the last argument of the call whose parenthesis opens at `start` is a literal `true`. */
function endsWithTrue(words: readonly string[], start: number): boolean {
  for (let index = start, depth = 0; index < words.length; index++) {
    if (words[index] === '(') depth++;
    else if (words[index] === ')' && --depth === 0)
      return words[index - 1] === 'true' && words[index - 2] === ',';
  }
  return false;
}

/** The first name after the `SET` or `RESET` at `index`. */
export function settingAt(tokens: readonly Token[], index: number): string {
  const skipped = ['local', 'session'].includes(tokens[index + 1]?.word ?? '') ? 2 : 1;
  return tokens[index + skipped]?.path?.join('.') ?? '';
}

function inPostgres(tokens: readonly Token[], words: readonly string[], index: number): Mentions['sets'] {
  const called = words[index + 1] === '(' && tokens[index]?.path?.at(-1);
  if (called === 'set_config') return endsWithTrue(words, index + 1) ? 'local' : 'session';
  if (called === 'set_limit') return 'session';
  if (words[index] !== 'set' && words[index] !== 'reset') return undefined;
  if (!BEFORE_STATEMENT.has(words[index - 1] ?? ';')) return undefined;
  if (WITHOUT_EFFECT_ON_RESULTS.test(settingAt(tokens, index))) return undefined;
  return words[index + 1] === 'local' ? 'local' : 'session';
}

function inMysql(words: readonly string[], index: number): Mentions['sets'] {
  const [before = ';', word, after, then] = [-1, 0, 1, 2].map((offset) => words[index + offset]);
  if (word === 'temporary' && (before === 'create' || before === 'replace')) return 'invisibly';
  if (word === 'set' && BEFORE_STATEMENT.has(before) && after !== undefined && MYSQL_SCOPES.has(after))
    return 'session';
  if (word === '@' && (before === 'set' || before === 'into' || then === ':' || words.includes('call')))
    return 'session';
  // A later name in "set a = …, b = …".
  const isAssigned =
    word === '@' ? then === '=' || after === '@' : after === '=' && MYSQL_SCOPES.has(word ?? '');
  if (!isAssigned || before !== ',') return undefined;
  const set = words.lastIndexOf('set', index);
  return set >= 0 && BEFORE_STATEMENT.has(words[set - 1] ?? ';') ? 'session' : undefined;
}

/** Tells whether a statement, or the body of a routine, changes settings of its connection. */
export function settingsChangedBy(tokens: readonly Token[], dialect: Dialect): Mentions['sets'] {
  if (dialect === 'sqlite') return undefined;
  const words = tokens.map(({ word }) => word);
  const found = new Set(
    words.map((_, index) => (dialect === 'mysql' ? inMysql(words, index) : inPostgres(tokens, words, index))),
  );
  return (['invisibly', 'session', 'local'] as const).find((kind) => found.has(kind));
}
