import type { Dialect } from '@x/cache-core/internal';
import { wordsOf } from '../words.js';
import { addPins, type TableUse, tableUseOf } from './conditions.js';
import { columnName, cutAt, giveUp, listOf, type Node, type Nodes, splitAt } from './syntax.js';

/** A name in an expression. It may be a column, or stand for a whole row. */
export interface Reference {
  /** The table's name or alias before it, in lower case. */
  readonly qualifier: string | undefined;
  readonly name: string;
  /** It is a keyword, unless a table has such a column. */
  readonly isKeyword: boolean;
}

/** What a query does with its tables, in all its subqueries. */
export interface Select {
  readonly verb: 'select';
  readonly uses: TableUse[];
  /** The tables under a `*` or in a `NATURAL JOIN`. */
  readonly usedWhole: Set<TableUse>;
  readonly references: Reference[];
  /** The names that it gives to results and subqueries, in lower case. */
  readonly labels: Set<string>;
}

const KEYWORDS =
  wordsOf(`select distinct all as on using where group by having order limit offset asc desc nulls
  first last and or not is in like ilike escape between case when then else end true false from for update share
  fetch next row rows only over partition interval year month day hour minute second array current_date
  current_timestamp`);
/** These name a table in ways that aren't followed, or give a result that depends on all of its rows. */
const UNSUPPORTED = wordsOf('table into match join straight_join');
const FROM = wordsOf('from');
// Only words that every dialect reserves: a column's name must not pass for the end of a condition.
const AFTER_WHERE = wordsOf('group having order limit');
const AFTER_FROM = new Set(['where', ...AFTER_WHERE]);
const SET_OPERATORS = wordsOf('union intersect except');
const JOIN_KINDS = wordsOf('inner left right full outer cross natural');
const JOIN_CONDITIONS = wordsOf('on using');
const QUERY_STARTS = wordsOf('select with');

const isQuery = (nodes: Nodes): boolean =>
  QUERY_STARTS.has(nodes[0]?.word ?? '') || nodes.some(({ word }) => SET_OPERATORS.has(word));

const isFactor = (node: Node | undefined): boolean =>
  Boolean(node?.operand ?? node?.nodes ?? (node?.path && !KEYWORDS.has(node.word)));

/** The tables of one `SELECT`. */
interface Block {
  readonly uses: TableUse[];
  /** `USING` and `NATURAL` merge columns, so that a bare name may be either table's. */
  mergesColumns: boolean;
  isNatural: boolean;
}

class SelectReader {
  readonly found: Select = {
    verb: 'select',
    uses: [],
    usedWhole: new Set(),
    references: [],
    labels: new Set(),
  };

  constructor(private readonly dialect: Dialect) {}

  query(nodes: Nodes): void {
    const body = nodes[0]?.word === 'with' ? this.afterCtes(nodes) : nodes;
    for (const part of splitAt(body, ({ word }) => SET_OPERATORS.has(word))) {
      const [first, ...rest] = ['all', 'distinct'].includes(part[0]?.word ?? '') ? part.slice(1) : part;
      if (first?.word === 'select') {
        this.block(rest);
      } else {
        this.query(first?.nodes ?? giveUp());
        if (rest[0] && !AFTER_WHERE.has(rest[0].word)) giveUp();
        this.expression(rest, []);
      }
    }
  }

  /** A CTE's name is later taken for a table's. If a table has that name, the query only depends on more. */
  private afterCtes(nodes: Nodes): Nodes {
    const start = nodes.findIndex(({ word }) => word === 'select');
    if (start < 0) giveUp();
    for (const [name, as, body, ...rest] of listOf(nodes.slice(1, start))) {
      if (!name?.path || as?.word !== 'as' || rest.length > 0) giveUp();
      this.query(body?.nodes ?? giveUp());
    }
    return nodes.slice(start);
  }

  private block(nodes: Nodes): void {
    const [results, fromOn] = cutAt(nodes, FROM);
    const [from, clauses] = cutAt(fromOn.slice(1), AFTER_FROM);
    const block: Block = { uses: [], mergesColumns: false, isNatural: false };
    if (fromOn.length > 0) this.tables(from, block);
    if (clauses[0]?.word === 'where') {
      const [condition] = cutAt(clauses.slice(1), AFTER_WHERE);
      addPins(condition, block.uses, this.dialect, { qualifiedOnly: block.mergesColumns });
    }
    if (block.isNatural) for (const use of block.uses) this.found.usedWhole.add(use);
    this.expression(results, block.uses);
    this.expression(clauses, block.uses);
  }

  private tables(nodes: Nodes, block: Block): void {
    let kind: string[] = [];
    for (const item of splitAt(nodes, ({ word }) => word === 'join' || word === ',')) {
      // The words that say how the next table is joined.
      const end = item.findLastIndex(({ word }) => !JOIN_KINDS.has(word)) + 1;
      const [table, [keyword, ...condition]] = cutAt(item.slice(0, end), JOIN_CONDITIONS);
      if (cutAt(condition, JOIN_CONDITIONS)[1].length > 0) giveUp();
      block.isNatural ||= kind.includes('natural');
      block.mergesColumns ||= block.isNatural || keyword?.word === 'using';
      const use = this.table(table, block);
      // A right or full join keeps the rows that fail its condition.
      if (use && keyword?.word === 'on' && !kind.includes('right') && !kind.includes('full'))
        addPins(condition, [use], this.dialect, { qualifiedOnly: true });
      this.expression(condition, block.uses);
      kind = item.slice(end).map(({ word }) => word);
    }
  }

  private table(nodes: Nodes, block: Block): TableUse | undefined {
    const [first, ...alias] = nodes[0]?.word === 'lateral' && nodes[1]?.nodes ? nodes.slice(1) : nodes;
    if (!first?.nodes) {
      const use = tableUseOf(nodes);
      block.uses.push(use);
      this.found.uses.push(use);
      return use;
    }
    if (isQuery(first.nodes)) {
      this.query(first.nodes);
      const [label, ...more] = alias[0]?.word === 'as' ? alias.slice(1) : alias;
      if (more.length > 0) giveUp();
      this.label(label);
    } else {
      if (alias.length > 0) giveUp();
      this.tables(first.nodes, block);
    }
    return undefined;
  }

  private expression(nodes: Nodes, uses: readonly TableUse[]): void {
    nodes.forEach((node, index) => {
      const [before, after] = [nodes[index - 1], nodes[index + 1]];
      const { word, path, nodes: inner } = node;
      if (inner) {
        const countsRows = before?.word === 'count' && inner.length === 1 && inner[0]?.word === '*';
        if (isQuery(inner)) this.query(inner);
        else if (!countsRows) this.expression(inner, uses);
      } else if (word === '*') {
        if (!isFactor(before) || !isFactor(after)) for (const use of uses) this.found.usedWhole.add(use);
      } else if (before?.word === 'as') {
        this.label(node);
      } else if (UNSUPPORTED.has(word) || word === 'select' || (word === 'in' && !after?.nodes)) {
        giveUp();
      } else if (path && before?.word !== '::' && after?.word !== '(') {
        this.found.references.push({
          qualifier: path.at(-2)?.toLowerCase(),
          name: columnName(path.at(-1) as string, this.dialect),
          isKeyword: KEYWORDS.has(word),
        });
      }
    });
  }

  private label(node: Node | undefined): void {
    for (const name of node?.path ?? []) this.found.labels.add(name.toLowerCase());
  }
}

export function selectOf(nodes: Nodes, dialect: Dialect): Select {
  const reader = new SelectReader(dialect);
  reader.query(nodes);
  return reader.found;
}
