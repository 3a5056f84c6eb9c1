import {
  DELETE,
  INSERT,
  type Mentions,
  nameAt,
  noMentions,
  ROW_CHANGES,
  TRUNCATE,
  UPDATE,
} from './mentions.js';
import type { Token } from './tokens.js';
import { KNOWN_BEFORE_PARENTHESIS, wordsOf } from './words.js';

/** The scanner's state inside one pair of parentheses. */
interface Level {
  /** Inside a list of tables: the ways in which they are changed, or 0 if they are read. */
  list?: number | undefined;
  expectsTable?: boolean | undefined;
  /** Whether `from` opens a list of tables here, as it doesn't in `extract(… from …)`. */
  isQuery?: boolean;
  isDelete?: boolean;
  definesCtes?: boolean;
}

const VERBS = new Map([
  ['insert', INSERT],
  ['update', UPDATE],
  ['replace', ROW_CHANGES],
  ['merge', ROW_CHANGES],
  ['refresh', ROW_CHANGES],
  ['truncate', ROW_CHANGES | TRUNCATE],
]);
const NO_VERB_AFTER = wordsOf('for key on as or after before of');
const NO_VERB_BEFORE = wordsOf('set on of values default from , ) =');
const BEFORE_TABLE = wordsOf(`into table only lateral ignore low_priority high_priority delayed
  or replace abort fail rollback materialized view concurrently`);
const AFTER_TABLES = wordsOf(
  'select values set where group having order limit union intersect except window returning loop',
);
const RUNS_OTHER_SQL = wordsOf('execute prepare create alter drop');

/**
 * Finds the tables and function calls in SQL, in one pass over its tokens. It is no parser: it tracks only
 * whether a table is expected next, with one state for each level of parentheses. It may find too much, which
 * costs extra invalidations. To avoid finding too little, it also lists every identifier for the catalogue to
 * check, and flags dynamic SQL and unreadable write targets as `opaque`.
 */
class Scanner {
  private readonly found = noMentions();
  private readonly seen = new Set<string>();
  private readonly ctes = new Set(['dual']);
  private readonly outer: Level[] = [];
  private level: Level = { isQuery: true };

  constructor(private readonly tokens: readonly Token[]) {}

  scan(): Mentions {
    this.tokens.forEach((token, index) => this.step(token, index));
    const { found, ctes, tokens } = this;
    const has = (wanted: string): boolean => tokens.some(({ word }) => word === wanted);
    // An upsert, or SQLite's "or replace", also changes rows that were there.
    const also = (has('update') ? UPDATE : 0) | (has('replace') ? ROW_CHANGES : 0);
    return {
      ...found,
      sources: found.sources.filter(({ name, schema }) => schema !== undefined || !ctes.has(name)),
      targets: found.targets.map((target) => ({ ...target, ways: target.ways | also })),
      calls: found.calls.filter(({ name, schema }) => schema !== undefined || !ctes.has(name)),
    };
  }

  private wordAt(index: number): string {
    return this.tokens[index]?.word ?? '';
  }

  private step({ word, path }: Token, index: number): void {
    const { level } = this;
    if (path) this.noteNames(path);
    if (word === '(' || word === '[') this.open();
    else if (word === ')' || word === ']') this.level = this.outer.pop() ?? level;
    else if (word === ';') this.level = { isQuery: true };
    else if (word === ',') level.expectsTable = level.list !== undefined;
    else if (AFTER_TABLES.has(word)) this.endList(word);
    else if (word === 'with') this.beginCtes(index);
    else if (level.expectsTable) this.takeTable(word, path, index);
    else if (!this.beginList(word, index) && path) this.takeName(word, path, index);
  }

  private noteNames(path: readonly string[]): void {
    const id = path.join('\0');
    if (this.seen.size === this.seen.add(id).size) return;
    this.found.names.push(...path.map((_, index) => nameAt(path, index)));
  }

  private open(): void {
    const { level } = this;
    this.outer.push(level);
    this.level = level.expectsTable ? { list: level.list, expectsTable: true } : {};
    level.expectsTable = false;
  }

  private endList(word: string): void {
    if (this.level.expectsTable && this.level.list && word !== 'select') this.found.opaque = true;
    this.level = { isQuery: this.level.isQuery || word === 'select' };
  }

  private beginCtes(index: number): void {
    if (['as', '('].includes(this.wordAt(index + 2)) || this.wordAt(index + 1) === 'recursive')
      this.level = { isQuery: true, definesCtes: true };
  }

  /** Returns whether the word is a keyword that can introduce a list of tables. */
  private beginList(word: string, index: number): boolean {
    const { level } = this;
    const [before, after] = [this.wordAt(index - 1), this.wordAt(index + 1)];
    const ways = VERBS.get(word);
    if (word === 'delete') {
      if (!NO_VERB_AFTER.has(before)) this.level = { isQuery: true, isDelete: true };
    } else if (ways) {
      const isCall = after === '(' && word !== 'update';
      if (isCall || NO_VERB_AFTER.has(before) || NO_VERB_BEFORE.has(after)) return true;
      this.level = { isQuery: true, list: ways, expectsTable: true };
    } else if (word === 'from' || word === 'table' || (word === 'using' && level.isDelete && after !== '(')) {
      if (word === 'from' && (!level.isQuery || before === 'distinct')) return true;
      Object.assign(level, { list: level.isDelete ? DELETE : 0, expectsTable: true });
    } else if (word === 'join' || (word === 'straight_join' && level.list !== undefined)) {
      Object.assign(level, { list: level.list ?? 0, expectsTable: true });
    } else if (word === 'for' && after !== 'system_time' && !level.list) {
      level.list = undefined;
    } else {
      return false;
    }
    return true;
  }

  private takeTable(word: string, path: Token['path'], index: number): void {
    const { level, found } = this;
    if (BEFORE_TABLE.has(word)) return;
    level.expectsTable = false;
    if (level.list) {
      if (path) found.targets.push({ ...nameAt(path), ways: level.list });
      else found.opaque = true;
      // What follows the one table of an insert is no list of tables.
      if (level.list & INSERT && !(level.list & TRUNCATE)) level.list = undefined;
    } else if (path && this.wordAt(index + 1) === '(') {
      this.takeName(word, path, index);
    } else {
      found.sources.push(nameAt(path ?? ['']));
    }
  }

  private takeName(word: string, path: readonly string[], index: number): void {
    const [before, after] = [this.wordAt(index - 1), this.wordAt(index + 1)];
    const name = nameAt(path);
    if (this.level.definesCtes && ['with', 'recursive', ','].includes(before)) this.ctes.add(name.name);
    else if (before === 'call' && after !== ',') this.found.calls.push({ ...name, isProcedure: true });
    else if (RUNS_OTHER_SQL.has(word) && before !== 'as') this.found.opaque = true;
    else if (after === '(' && !KNOWN_BEFORE_PARENTHESIS.has(word)) this.found.calls.push(name);
  }
}

export function mentionsOf(tokens: readonly Token[]): Mentions {
  return new Scanner(tokens).scan();
}
