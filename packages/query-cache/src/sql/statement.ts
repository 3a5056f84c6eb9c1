import type { Dialect } from '@x/cache-core/internal';
import { type Mentions, noMentions } from './mentions.js';
import { mentionsOf } from './scanner.js';
import type { Token } from './tokens.js';
import { STATEFUL_FUNCTIONS, wordsOf } from './words.js';

/** What a statement does to its connection. */
export type Control =
  | { readonly kind: 'begin' | 'commit' | 'rollback' | 'implicit-commit' | 'dirty-reads' }
  | { readonly kind: 'savepoint' | 'release' | 'reset'; readonly name: string }
  | { readonly kind: 'set'; readonly name: string; readonly isLocal: boolean }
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
  wordsOf(`analyze vacuum reindex cluster checkpoint optimize check checksum flush kill listen unlisten
  notify prepare deallocate close move lock unlock`);
const MYSQL_COMMITS_FIRST = wordsOf('truncate lock unlock analyze optimize check flush');
// Settings that change what a query answers. In PostgreSQL, any with a dot in its name may do so too.
const RESULT_SETTINGS = wordsOf('search_path schema role authorization time timezone time_zone');

const NOTHING: Statement = { mentions: noMentions(), reads: false, controls: [] };
const ANYTHING: Statement = {
  mentions: { ...noMentions(), opaque: true },
  reads: true,
  changes: 'rows',
  controls: [],
};

const controlling = (...controls: Control[]): Statement => ({ ...NOTHING, controls });
const lastName = (tokens: readonly Token[]): string => tokens.at(-1)?.path?.join('.') ?? '';

function transactionStatement(tokens: readonly Token[], words: readonly string[]): Statement | undefined {
  const [verb, second] = words[0] === 'xa' ? words.slice(1) : words;
  const dirty: Control[] = words.includes('uncommitted') ? [{ kind: 'dirty-reads' }] : [];
  const chain: Control[] = words.includes('chain') && !words.includes('no') ? [{ kind: 'begin' }] : [];
  if (verb === 'begin' && second === 'not') return ANYTHING;
  if (verb === 'begin' || (verb === 'start' && (second === 'transaction' || words[0] === 'xa')))
    return controlling(...dirty, { kind: 'begin' });
  if (verb === 'set' && words.includes('transaction')) return controlling(...dirty);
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

function settingStatement(tokens: readonly Token[], dialect: Dialect): Statement | undefined {
  const [verb, second] = tokens.map(({ word }) => word);
  if (verb === 'use') return controlling({ kind: 'set', name: 'schema', isLocal: false });
  if (verb === 'discard') return second === 'all' ? controlling({ kind: 'reset', name: 'all' }) : NOTHING;
  if (verb === 'reset') return controlling({ kind: 'reset', name: lastName(tokens) });
  if (verb !== 'set') return undefined;
  // MariaDB's "set statement … for" runs another statement.
  if (second === 'statement') return ANYTHING;
  const autocommit = tokens.findIndex(({ path }) => path?.at(-1) === 'autocommit');
  if (autocommit > 0) {
    return controlling({
      kind: 'autocommit',
      isOn: ['1', 'on', 'true'].includes(tokens[autocommit + 2]?.word ?? ''),
    });
  }
  const path =
    tokens.find(({ word, path }) => path && !['set', 'local', 'session'].includes(word))?.path ?? [];
  const isPostgres = dialect === 'postgres';
  if (RESULT_SETTINGS.has(path.at(-1) ?? '') || (isPostgres && path.join('.').includes('.'))) {
    return controlling({ kind: 'set', name: path.join('.'), isLocal: isPostgres && second === 'local' });
  }
  return { ...dataStatement(tokens, dialect), repeatable: false };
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
  // Given as a binding, its last argument can't be seen, so the setting may outlast the transaction.
  const isLocal = words.includes('true') && !words.includes('false');
  const controls: Control[] = mentions.calls.some(({ name }) => name === 'set_config')
    ? [{ kind: 'set', name: 'set_config', isLocal }]
    : [];
  if (verb !== 'call' && WRITES.has(verb) && mentions.targets.length === 0) return ANYTHING;
  if (WRITES.has(verb) || mentions.targets.length > 0 || mentions.opaque) {
    const reads = verb === 'call' || !WRITES.has(verb) || words.includes('returning');
    return { mentions, reads, changes: 'rows', controls };
  }
  // In PostgreSQL, "select … into" creates a table.
  if (dialect === 'postgres' && words.includes('into')) return { ...NOTHING, changes: 'schema' };
  const changes = mentions.calls.some(({ name }) => !STATEFUL_FUNCTIONS.has(name)) ? 'maybe' : undefined;
  return { mentions, reads: true, changes, controls, repeatable: isRepeatable(words, mentions, dialect) };
}

function plainStatement(tokens: readonly Token[], verb: string, dialect: Dialect): Statement {
  if (QUERIES.has(verb) || WRITES.has(verb)) return dataStatement(tokens, dialect);
  if (SCHEMA_CHANGES.has(verb)) return { ...NOTHING, changes: 'schema' };
  // "explain analyze" runs what it explains.
  if (verb === 'declare' || tokens.slice(0, 3).some(({ word }) => word === 'analyze'))
    return { ...dataStatement(tokens, dialect), repeatable: false };
  if (INSPECTIONS.has(verb)) return { ...NOTHING, mentions: ANYTHING.mentions, reads: true };
  return HARMLESS.has(verb) ? NOTHING : ANYTHING;
}

/** Tells what one statement does. One that is not understood may read and change any table. */
export function statementOf(tokens: readonly Token[], dialect: Dialect): Statement {
  const words = tokens.map(({ word }) => word);
  const verb = words.find((word) => word !== '(') ?? '';
  const statement =
    transactionStatement(tokens, words) ??
    settingStatement(tokens, dialect) ??
    plainStatement(tokens, verb, dialect);
  const commitsFirst =
    dialect === 'mysql' && (statement.changes === 'schema' || MYSQL_COMMITS_FIRST.has(verb));
  return commitsFirst ? { ...statement, controls: [{ kind: 'implicit-commit' }] } : statement;
}
