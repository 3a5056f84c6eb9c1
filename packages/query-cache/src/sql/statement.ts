import type { Dialect } from '@x/cache-core/internal';
import { type Mentions, noMentions } from './mentions.js';
import { mentionsOf } from './scanner.js';
import { settingAt, settingsChangedBy } from './settings.js';
import type { Token } from './tokens.js';
import { STATEFUL_FUNCTIONS, wordsOf } from './words.js';

/** What a statement does to its connection. */
export type Control =
  | { readonly kind: 'begin' | 'commit' | 'rollback' | 'implicit-commit' | 'dirty-reads' }
  | { readonly kind: 'savepoint' | 'release' | 'set'; readonly name: string }
  | { readonly kind: 'autocommit'; readonly isOn: boolean };

export interface Statement {
  readonly mentions: Mentions;
  /** Whether its result depends on the contents of tables. */
  readonly reads: boolean;
  /** `maybe` is a read that calls a function; only the catalogue can tell whether that writes. */
  readonly changes?: 'maybe' | 'rows' | 'schema' | undefined;
  /** Whether a cached result may replace a run: it takes no lock, and uses no state of the connection. */
  readonly repeatable?: boolean;
  readonly controls: readonly Control[];
}

const QUERIES = wordsOf('select with values table');
const WRITES = wordsOf('insert update delete replace merge truncate refresh call');
const SCHEMA_CHANGES = wordsOf('create alter drop rename comment grant revoke do import attach detach');
const INSPECTIONS = wordsOf('show explain describe desc pragma declare fetch');
const HARMLESS =
  wordsOf(`analyze analyse vacuum reindex cluster checkpoint optimize check checksum flush kill listen unlisten
  notify prepare deallocate close move lock unlock`);
const MYSQL_COMMITS_FIRST = wordsOf('truncate lock unlock analyze optimize check flush');
const EXPLAINS = wordsOf('explain describe desc analyze');

const NOTHING: Statement = { mentions: noMentions(), reads: false, controls: [] };
const ANYTHING: Statement = {
  mentions: { ...noMentions(), opaque: true },
  reads: true,
  changes: 'rows',
  controls: [],
};

const controlling = (...controls: Control[]): Statement => ({ ...NOTHING, controls });
const setting = (statement: Statement, sets: Mentions['sets']): Statement =>
  sets ? { ...statement, mentions: { ...statement.mentions, sets } } : statement;
const lastName = (tokens: readonly Token[]): string => tokens.at(-1)?.path?.join('.') ?? '';

function transactionStatement(tokens: readonly Token[], words: readonly string[]): Statement | undefined {
  const [verb, second] = words[0] === 'xa' ? words.slice(1) : words;
  const dirty: Control[] = words.includes('uncommitted') ? [{ kind: 'dirty-reads' }] : [];
  const chain: Control[] = words.includes('chain') && !words.includes('no') ? [{ kind: 'begin' }] : [];
  if (verb === 'begin' && second === 'not') return ANYTHING;
  if (verb === 'begin' || (verb === 'start' && (second === 'transaction' || words[0] === 'xa')))
    return controlling(...dirty, { kind: 'begin' });
  if (verb === 'set' && second === 'transaction') return controlling(...dirty);
  if (verb === 'set' && second === 'session' && ['transaction', 'characteristics'].includes(words[2] ?? ''))
    return setting(controlling(...dirty), 'session');
  if (verb === 'savepoint' || verb === 'release') return controlling({ kind: verb, name: lastName(tokens) });
  if (verb === 'commit' && (second === 'prepared' || words[0] === 'xa'))
    return { ...ANYTHING, controls: [{ kind: 'commit' }] };
  if (
    verb === 'commit' ||
    (words[0] === 'end' && verb === 'end') ||
    (verb === 'prepare' && second === 'transaction')
  )
    return controlling({ kind: 'commit' }, ...chain);
  if (verb !== 'rollback' && verb !== 'abort') return undefined;
  return words.includes('to') ? NOTHING : controlling({ kind: 'rollback' }, ...chain);
}

/** The last value that MySQL's `SET a = …, b = …` gives to the session's `autocommit`. */
function autocommitIn(tokens: readonly Token[]): Control[] {
  const text = tokens.map(({ word, path }) => path?.join('.') ?? word).join(' ');
  const assigned = /(?:^set|,) (?:@ @ )?(?:(?:session|local)[ .])?autocommit (?:: )?= (\w*)/g;
  const value = [...text.matchAll(assigned)].at(-1)?.[1];
  // A value that can't be read counts as off, under which writes invalidate both at once and at the commit.
  return value === undefined ? [] : [{ kind: 'autocommit', isOn: ['1', 'on', 'true'].includes(value) }];
}

function settingStatement(tokens: readonly Token[], dialect: Dialect): Statement | undefined {
  const [verb, second] = tokens.map(({ word }) => word);
  const set: Control = { kind: 'set', name: settingAt(tokens, 0) };
  if (verb === 'use' || verb === 'discard' || verb === 'reset') return setting(controlling(set), 'session');
  if (verb !== 'set') return undefined;
  // MariaDB's "set statement … for" runs another statement.
  if (second === 'statement') return ANYTHING;
  if (dialect === 'postgres') return settingsChangedBy(tokens, dialect) ? controlling(set) : NOTHING;
  // The values may be subqueries and calls.
  const controls = [set, ...autocommitIn(tokens)];
  return setting({ ...dataStatement(tokens, dialect), controls, repeatable: false }, 'session');
}

function isRepeatable(words: readonly string[], { calls }: Mentions, dialect: Dialect): boolean {
  const locks = (word: string, index: number): boolean =>
    (word === 'for' && ['update', 'share', 'no', 'key'].includes(words[index + 1] ?? '')) ||
    (word === 'lock' && words[index + 1] === 'in');
  const advances = (word: string, index: number): boolean => word === 'value' && words[index + 1] === 'for';
  if (words.some(locks) || words.some(advances) || words.includes('into')) return false;
  if (dialect === 'mysql' && (words.includes('@') || words.includes('sql_calc_found_rows'))) return false;
  return !calls.some(({ name }) => STATEFUL_FUNCTIONS.has(name));
}

function dataStatement(tokens: readonly Token[], dialect: Dialect): Statement {
  const words = tokens.map(({ word }) => word);
  const verb = words.find((word) => word !== '(') ?? '';
  const mentions = mentionsOf(tokens);
  if (verb !== 'call' && WRITES.has(verb) && mentions.targets.length === 0) return ANYTHING;
  if (WRITES.has(verb) || mentions.targets.length > 0 || mentions.opaque) {
    const reads = verb === 'call' || !WRITES.has(verb) || words.includes('returning');
    return { mentions, reads, changes: 'rows', controls: [] };
  }
  // In PostgreSQL, "select … into" creates a table.
  if (dialect === 'postgres' && words.includes('into'))
    return setting({ ...NOTHING, changes: 'schema' }, 'session');
  const changes = mentions.calls.some(({ name }) => !STATEFUL_FUNCTIONS.has(name)) ? 'maybe' : undefined;
  return { mentions, reads: true, changes, controls: [], repeatable: isRepeatable(words, mentions, dialect) };
}

/** The statement that `EXPLAIN ANALYZE`, or MariaDB's `ANALYZE`, runs. */
function analysedBy(tokens: readonly Token[]): readonly Token[] | undefined {
  const start = tokens.findIndex(
    ({ word }) =>
      QUERIES.has(word) || WRITES.has(word) || word === 'create' || word === 'execute' || word === 'declare',
  );
  const runs = tokens.slice(0, start).some(({ path }) => /^analy[sz]e$/.test(path?.[0] ?? ''));
  return start > 0 && runs ? tokens.slice(start) : undefined;
}

function plainStatement(tokens: readonly Token[], verb: string, dialect: Dialect): Statement {
  if (QUERIES.has(verb) || WRITES.has(verb)) return dataStatement(tokens, dialect);
  if (SCHEMA_CHANGES.has(verb)) {
    // It may make a temporary table or attach a database, and a `DO` block may do anything.
    const mentions: Mentions = { ...noMentions(), names: mentionsOf(tokens).names, sets: 'session' };
    return { ...NOTHING, mentions, changes: 'schema' };
  }
  const analysed = EXPLAINS.has(verb) ? analysedBy(tokens) : undefined;
  if (analysed) return { ...statementOf(analysed, dialect), repeatable: false };
  if (verb === 'declare') return { ...dataStatement(tokens, dialect), repeatable: false };
  if (verb === 'pragma') return setting({ ...NOTHING, mentions: ANYTHING.mentions, reads: true }, 'session');
  if (INSPECTIONS.has(verb)) return { ...NOTHING, mentions: ANYTHING.mentions, reads: true };
  return HARMLESS.has(verb) ? NOTHING : ANYTHING;
}

/** Tells what one statement does. One that is not understood may read and change any table. */
export function statementOf(tokens: readonly Token[], dialect: Dialect): Statement {
  const words = tokens.map(({ word }) => word);
  const verb = words.find((word) => word !== '(') ?? '';
  const statement = setting(
    transactionStatement(tokens, words) ??
      settingStatement(tokens, dialect) ??
      plainStatement(tokens, verb, dialect),
    settingsChangedBy(tokens, dialect),
  );
  const commitsFirst =
    dialect === 'mysql' && (statement.changes === 'schema' || MYSQL_COMMITS_FIRST.has(verb));
  return commitsFirst ? { ...statement, controls: [{ kind: 'implicit-commit' }] } : statement;
}
