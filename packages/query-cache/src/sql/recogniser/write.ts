import type { Dialect } from '@x/cache-core/internal';
import { wordsOf } from '../words.js';
import { addPins, qualifies, type TableUse, tableUseOf } from './conditions.js';
import {
  columnName,
  cutAt,
  giveUp,
  listOf,
  type Node,
  type Nodes,
  type Operand,
  operandOf,
  splitAt,
} from './syntax.js';

/**
 * What a column is given: a value, its `default`, an `expression`, or in an upsert what would have been
 * `inserted`.
 */
export type Assigned = Operand | 'default' | 'expression' | 'inserted';

export type Assignments = ReadonlyMap<string, Assigned>;

/** A part of the SQL. */
export type Span = Pick<Node, 'start' | 'end'>;

/** An insert, update or delete of one table. */
export interface Write {
  readonly verb: 'insert' | 'update' | 'delete';
  readonly target: TableUse;
  /** The table's name with its alias. */
  readonly targetSpan: Span;
  /** What an update or an upsert sets. */
  readonly assignments?: Assignments | undefined;
  /** The rows of an insert, if it lists them and their columns. */
  readonly rows?: readonly Assignments[] | undefined;
  /** What follows `WHERE`. It is plain if it has no call or subquery, so that it can be evaluated twice. */
  readonly condition?: (Span & { readonly isPlain: boolean }) | undefined;
  readonly hasReturning: boolean;
  /** Where it ends, before any semicolon or comment. */
  readonly end: number;
}

type Parts = Omit<Write, 'hasReturning' | 'end'>;

const RETURNING = wordsOf('returning');
const SET = wordsOf('set');
const WHERE = wordsOf('where');
const AFTER_WHERE = wordsOf('order limit');
const AFTER_TARGET = new Set(['where', ...AFTER_WHERE]);
const OTHER_TABLES = wordsOf('from using');
const INSERT_SOURCES = wordsOf('( values select default');
const NO_CALLS = wordsOf('in any and or not');

const wordsIn = (nodes: Nodes): string => nodes.map(({ word }) => word || '_').join(' ');

const spanOf = (nodes: Nodes): Span => ({
  start: (nodes[0] ?? giveUp()).start,
  end: (nodes.at(-1) as Node).end,
});

const isPlain = (nodes: Nodes): boolean =>
  nodes.every(({ word, path, nodes: inner = [] }, index) => {
    const isCall = path && nodes[index + 1]?.word === '(' && !NO_CALLS.has(word);
    return !isCall && !['select', 'table', 'current'].includes(word) && isPlain(inner);
  });

const assignedBy = (nodes: Nodes): Assigned =>
  operandOf(nodes) ?? (wordsIn(nodes) === 'default' ? 'default' : 'expression');

class WriteReader {
  constructor(private readonly dialect: Dialect) {}

  update(nodes: Nodes): Parts {
    const [table, setOn] = cutAt(nodes, SET);
    const [assignments, clauses] = cutAt(setOn.slice(1), AFTER_TARGET);
    const parts = this.filtered('update', table, clauses);
    return { ...parts, assignments: this.assignments(assignments, parts.target) };
  }

  delete([from, ...nodes]: Nodes): Parts {
    if (from?.word !== 'from') giveUp();
    return this.filtered('delete', ...cutAt(nodes, AFTER_TARGET));
  }

  insert(nodes: Nodes): Parts {
    const [into, ...rest] = nodes[0]?.word === 'ignore' ? nodes.slice(1) : nodes;
    if (into?.word !== 'into') giveUp();
    const [table, body] = cutAt(rest, INSERT_SOURCES);
    const target = tableUseOf(table);
    const [source = [], conflict, ...more] = splitAt(
      body,
      ({ word }, index) => word === 'on' && ['conflict', 'duplicate'].includes(body[index + 1]?.word ?? ''),
    );
    if (more.length > 0) giveUp();
    return {
      verb: 'insert',
      target,
      targetSpan: spanOf(table),
      rows: this.rows(source, target),
      assignments: conflict && this.onConflict(conflict, target),
    };
  }

  private filtered(verb: Write['verb'], table: Nodes, clauses: Nodes): Parts {
    const parts = { verb, target: tableUseOf(table), targetSpan: spanOf(table) };
    if (clauses[0]?.word !== 'where') return parts;
    const [condition] = cutAt(clauses.slice(1), AFTER_WHERE);
    addPins(condition, [parts.target], this.dialect);
    return { ...parts, condition: { ...spanOf(condition), isPlain: isPlain(condition) } };
  }

  private column(node: Node | undefined, target: TableUse): string {
    const path = node?.path ?? giveUp();
    // In PostgreSQL, `a.b` here is a field of the column `a`.
    if (path.length > 1 && (this.dialect !== 'mysql' || !qualifies(target, path.slice(0, -1)))) giveUp();
    return columnName(path.at(-1) as string, this.dialect);
  }

  private assignments(nodes: Nodes, target: TableUse): Assignments {
    if (cutAt(nodes, OTHER_TABLES)[1].length > 0) giveUp();
    const assignments = new Map<string, Assigned>();
    for (const [name, equals, ...value] of listOf(nodes)) {
      const column = this.column(name, target);
      const assigned = this.isInserted(value, column) ? 'inserted' : assignedBy(value);
      // A default may call a function that writes.
      if (equals?.word !== '=' || assigned === 'default' || assignments.has(column)) giveUp();
      assignments.set(column, assigned);
    }
    return assignments;
  }

  /** Whether the value is `excluded.column`, or MySQL's `values(column)`. */
  private isInserted(value: Nodes, column: string): boolean {
    const isMysql = this.dialect === 'mysql';
    const [name, ...more] = isMysql && wordsIn(value) === 'values (' ? (value[1]?.nodes ?? []) : value;
    if (more.length > 0 || (isMysql && value.length === 1)) return false;
    return (
      columnName(name?.path?.join('.') ?? '', this.dialect) === (isMysql ? column : `excluded.${column}`)
    );
  }

  private rows([names, ...source]: Nodes, target: TableUse): Assignments[] | undefined {
    const rows = names?.nodes && this.valueLists(source);
    if (!rows) return undefined;
    const columns = listOf(names.nodes).map(([name, ...rest]) =>
      rest.length > 0 ? giveUp() : this.column(name, target),
    );
    if (new Set(columns).size < columns.length || rows.some((row) => row.length !== columns.length)) giveUp();
    return rows.map((row) => new Map(row.map((value, index) => [columns[index] as string, value])));
  }

  private valueLists(source: Nodes): Assigned[][] | undefined {
    const words = wordsIn(source);
    if (/^values \((?: , \()*$/.test(words))
      return source.flatMap(({ nodes }) => (nodes ? [listOf(nodes).map(assignedBy)] : []));
    // How several rows are written for old versions of SQLite: "select ? as a union all select ? as a".
    if (!/^select (?:_|null) as _(?: (?:,|union all select) (?:_|null) as _)*(?: where true)?$/.test(words))
      return undefined;
    return splitAt(source, ({ word }) => word === 'select')
      .slice(1)
      .map((row) => listOf(row).map((item) => assignedBy(item.slice(0, 1))));
  }

  private onConflict(nodes: Nodes, target: TableUse): Assignments | undefined {
    if (wordsIn(nodes.slice(0, 3)) === 'duplicate key update')
      return this.assignments(nodes.slice(3), target);
    if (wordsIn(nodes.slice(-2)) === 'do nothing') return undefined;
    const [action, setOn] = cutAt(nodes, SET);
    if (wordsIn(action.slice(-2)) !== 'do update') giveUp();
    return this.assignments(cutAt(setOn.slice(1), WHERE)[0], target);
  }
}

export function writeOf(nodes: Nodes, dialect: Dialect): Write {
  const [[first, ...body], returning] = cutAt(nodes, RETURNING);
  const verb = first?.word;
  if (verb !== 'insert' && verb !== 'update' && verb !== 'delete') giveUp();
  // MariaDB has the clause, but in MySQL the word may be a column.
  if (dialect === 'mysql' && returning.length > 0) giveUp();
  const parts = new WriteReader(dialect)[verb](body);
  return { ...parts, hasReturning: returning.length > 0, end: spanOf(nodes).end };
}
