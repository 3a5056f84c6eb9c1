import { type Mentions, type Name, ROW_CHANGES, TRUNCATE } from '../sql/mentions.js';
import { STATEFUL_FUNCTIONS } from '../sql/words.js';
import { covers, type Declarations } from './declarations.js';
import type { Fact } from './facts.js';
import { EVERY_SCHEMA, NameIndex, type SearchSchema } from './name-index.js';

/** The tables that a statement reads or changes, each as `schema.table`. */
export interface TableSet {
  readonly tables: Set<string>;
  /** The list may be incomplete. */
  unknown: boolean;
  /** For a change: it calls a function such as `nextval`, whose side effect is on no table. */
  isStateful?: boolean;
}

type Edge = Pick<Fact, 'kind' | 'ways' | 'mentions'>;
type Table = Fact & { readonly edges: Edge[] };
type Routine = Name & Pick<Fact, 'ways' | 'mentions'>;

/** The state of one graph search. `seen` holds the operations for which each table or routine was visited. */
interface Search extends TableSet {
  readonly seen: Map<object, number>;
  readonly searchSchema: SearchSchema;
  readonly ignored: readonly Name[];
}

const idOf = ({ schema, name }: Name): string => `${schema}.${name}`;
const searchSchemaIn = ({ schema }: Name, search: Search): SearchSchema => search.searchSchema ?? schema;
const isIgnored = (table: Name, search: Search): boolean =>
  search.ignored.some((name) => covers(name, table));

function isNew(search: Search, item: object, ways = 1): boolean {
  const seen = search.seen.get(item) ?? 0;
  search.seen.set(item, seen | ways);
  return (seen | ways) !== seen;
}

/**
 * Resolves the names in a statement to every table that it may read or change.
 *
 * The catalogue is a graph: tables and routines are nodes, and views, partitions, policies, cascades and
 * triggers are edges. A depth-first search visits each node once for each operation, so cycles terminate. The
 * result may list too many tables. Where it might list too few (dynamic SQL, a name that the catalogue
 * lacks), it is flagged `unknown`.
 */
export class Schema {
  private readonly tables = new NameIndex<Table>();
  private readonly routines = new NameIndex<Fact>();
  private readonly nonTransactional = new Set<string>();

  constructor(
    facts: readonly Fact[],
    private readonly declared: Declarations,
  ) {
    for (const fact of facts) if (fact.kind === 'table') this.tables.add({ ...fact, edges: [] });
    for (const fact of facts) {
      if (fact.kind === 'routine') this.routines.add(fact);
      else if (fact.kind === 'instant') this.nonTransactional.add(idOf(fact));
      else if (fact.kind !== 'trigger' || !declared.triggers.some((table) => covers(table, fact)))
        this.addEdge(fact, fact);
    }
    for (const table of declared.triggers) {
      this.addEdge(table, { kind: 'trigger', ways: ROW_CHANGES | TRUNCATE, mentions: table.mentions });
    }
  }

  readBy(mentions: Mentions, searchSchema?: SearchSchema): TableSet {
    const search: Search = { tables: new Set(), unknown: false, seen: new Map(), searchSchema, ignored: [] };
    this.read(mentions, searchSchema, search);
    return search;
  }

  changedBy(mentions: Mentions, searchSchema?: SearchSchema, ignored = this.declared.ignored): TableSet {
    const search: Search = { tables: new Set(), unknown: false, seen: new Map(), searchSchema, ignored };
    this.change(mentions, searchSchema, search);
    return search;
  }

  /** The part of a change that survives a rollback: its non-transactional tables. */
  survivingRollback({ tables, unknown }: TableSet): TableSet {
    return {
      tables: new Set([...tables].filter((id) => this.nonTransactional.has(id))),
      unknown: unknown && this.nonTransactional.size > 0,
    };
  }

  private addEdge(name: Name, edge: Edge): void {
    for (const table of this.tables.find(name, EVERY_SCHEMA)) table.edges.push(edge);
  }

  private read(
    { names, sources, calls, opaque }: Mentions,
    searchSchema: SearchSchema,
    search: Search,
  ): void {
    if (opaque) search.unknown = true;
    for (const source of sources)
      if (this.tables.find(source, searchSchema).length === 0) this.missing(source, search);
    for (const table of [...names, ...sources].flatMap((name) => this.tables.find(name, searchSchema))) {
      if (!isNew(search, table)) continue;
      search.tables.add(idOf(table));
      for (const { kind, mentions } of table.edges)
        if (kind === 'view' || kind === 'on-read') this.read(mentions, searchSchemaIn(table, search), search);
    }
    // Any name may be a call: the app's `total()` looks like a built-in, and PostgreSQL allows `row.total`.
    const mayCall = [...calls, ...names.map(({ name }) => ({ name }))];
    for (const routine of this.called(mayCall, searchSchema, search))
      this.read(routine.mentions, searchSchemaIn(routine, search), search);
  }

  private change({ targets, calls, opaque }: Mentions, searchSchema: SearchSchema, search: Search): void {
    if (opaque) search.unknown = true;
    if (calls.some(({ name }) => STATEFUL_FUNCTIONS.has(name))) search.isStateful = true;
    for (const target of targets) {
      const tables = this.tables.find(target, searchSchema);
      if (tables.length === 0 && !isIgnored(target, search)) this.missing(target, search);
      for (const table of tables) this.changeTable(table, target.ways, search);
    }
    for (const routine of this.called(calls, searchSchema, search))
      if (routine.ways) this.change(routine.mentions, searchSchemaIn(routine, search), search);
  }

  private changeTable(table: Table, ways: number, search: Search): void {
    if (!isNew(search, table, ways)) return;
    if (!isIgnored(table, search)) search.tables.add(idOf(table));
    for (const { kind, mentions, ways: firedBy } of table.edges) {
      if (kind === 'view') {
        // A write to a view goes to the tables behind it.
        const behind = [
          ...mentions.sources,
          ...mentions.names.filter((name) => this.tables.find(name).length > 0),
        ];
        const targets = behind.map((name) => ({ ...name, ways }));
        this.change({ ...mentions, targets }, searchSchemaIn(table, search), search);
      } else if (kind !== 'on-read' && firedBy & ways) {
        this.change(mentions, searchSchemaIn(table, search), search);
      }
    }
  }

  /** The routines that have not been followed yet. A function that the catalogue lacks is built in. */
  private called(calls: Mentions['calls'], searchSchema: SearchSchema, search: Search): Routine[] {
    return calls.flatMap((call): Routine[] => {
      const declared = this.declared.functions.find((name) => covers(name, call));
      if (declared) return isNew(search, declared) ? [{ ...declared, ways: ROW_CHANGES }] : [];
      const routines = this.routines.find(call, searchSchema);
      if (routines.length === 0 && call.isProcedure) search.unknown = true;
      return routines.filter((routine) => isNew(search, routine));
    });
  }

  private missing(name: Name, search: Search): void {
    search.unknown = true;
    // In MySQL this may be a table of another database, which has a query cache of its own.
    if (name.schema !== undefined) search.tables.add(idOf(name));
  }
}
