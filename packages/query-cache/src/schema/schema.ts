import { EVERY_SCHEMA, type SearchPath } from '@x/cache-core/internal';
import { DELETE, INSERT, type Mentions, type Name, ROW_CHANGES, TRUNCATE, UPDATE } from '../sql/mentions.js';
import { STATEFUL_FUNCTIONS } from '../sql/words.js';
import { covers, type Declarations, mentionsOfTables } from './declarations.js';
import type { Fact } from './facts.js';
import type { Layout } from './layouts.js';
import { NameIndex } from './name-index.js';

/** The tables that a statement reads or changes, each as `schema.table`. */
export interface TableSet {
  readonly tables: Set<string>;
  /** Those among them that it reaches through a view, routine, policy, cascade or trigger. */
  readonly indirect?: ReadonlySet<string>;
  /** The list may be incomplete. */
  unknown: boolean;
  /** For a change: it calls a function such as `nextval`, whose side effect is on no table. */
  isStateful?: boolean;
  /** For a change: how long the settings last that it changes on its connection. */
  sets?: Mentions['sets'];
  /** For a change: it is unknown because the user has no right to see the keys or triggers of this table. */
  hiddenFor?: string;
  /**
   * In MySQL a foreign key may lead to a database that the writer can't see. For a change: it may cascade
   * there. For a read: such a cascade can reach one of its tables.
   */
  hiddenCascade?: boolean;
}

/** What a read goes through. */
export interface ReadSet extends TableSet {
  /** The tables, views and routines, without their schemas. */
  readonly names: ReadonlySet<string>;
}

type Edge = Pick<Fact, 'kind' | 'ways' | 'mentions'>;
type Table = Fact & { readonly edges: Edge[]; resolved?: Layout | undefined };
type Routine = Name & Pick<Fact, 'ways' | 'mentions' | 'path' | 'owner'>;

/** The state of one graph search. */
interface Search extends TableSet {
  readonly indirect: Set<string>;
  /** The operations for which each table or routine was visited, under each search path. */
  readonly seen: Map<Name, Map<string, number>>;
  readonly ignored: readonly Name[];
}

/** How names are resolved at one point of a search. */
interface Context {
  /** The path of the session, or of the innermost routine that has its own. */
  readonly ambient: SearchPath;
  /** The same, with the schema of the view, trigger or routine whose SQL is being read. */
  readonly path: SearchPath;
  /** Whether the SQL is the catalogue's, and not the statement's own. */
  readonly isIndirect?: boolean;
}

const idOf = ({ schema, name }: Name): string => `${schema}.${name}`;
const isIgnored = (table: Name, search: Search): boolean =>
  search.ignored.some((name) => covers(name, table));

const widened = ({ ordered, others }: SearchPath, schema: string | undefined): SearchPath => ({
  ordered,
  others: others === 'all' || !schema || others.includes(schema) ? others : [...others, schema].sort(),
});

function inside({ schema, path, owner }: Name & Pick<Fact, 'path' | 'owner'>, outer: Context): Context {
  const ambient = path ? { ordered: [], others: path } : widened(outer.ambient, owner);
  return { ambient, path: widened(ambient, schema), isIndirect: true };
}

function isNew({ seen }: Search, item: Name, { ambient }: Context, ways = 1): boolean {
  const byPath = seen.get(item) ?? new Map<string, number>();
  const path = `${ambient.ordered}/${ambient.others}`;
  const before = byPath.get(path) ?? 0;
  seen.set(item, byPath.set(path, before | ways));
  return (before | ways) !== before;
}

/**
 * Resolves the names in a statement to every table that it may read or change.
 *
 * The catalogue is a graph: tables and routines are nodes, and views, partitions, policies, cascades and
 * triggers are edges. A depth-first search visits each node once for each operation and search path, so cycles
 * terminate. The result may list too many tables. Where it might list too few (dynamic SQL, a name that the
 * catalogue lacks), it is flagged `unknown`.
 */
export class Schema {
  private readonly tables = new NameIndex<Table>();
  private readonly routines = new NameIndex<Fact>(true);
  private readonly nonTransactional = new Set<string>();
  /** The last search for each statement's changes, with and without `ignoreTables`. Every write needs two. */
  private readonly changes = new WeakMap<Mentions, { path: SearchPath; search: Search }>();
  private readonly changesIgnoring = new WeakMap<Mentions, { path: SearchPath; search: Search }>();
  private readonly layouts = new WeakMap<Name, { path: SearchPath; layout: Layout | undefined }>();
  private readonly hasHiddenDatabases: boolean;
  /** The tables that a cascade from another database can change. */
  private readonly exposed: ReadonlySet<string>;

  constructor(
    facts: readonly Fact[],
    private readonly declared: Declarations,
  ) {
    for (const fact of facts) if (fact.kind === 'table') this.tables.add({ ...fact, edges: [] });
    const isDeclared = (fact: Fact): boolean =>
      (fact.kind === 'trigger' || fact.kind === 'hidden') &&
      declared.triggers.some((table) => covers(table, fact));
    for (const fact of facts) {
      if (fact.kind === 'routine') this.routines.add(fact);
      else if (fact.kind === 'instant') this.nonTransactional.add(idOf(fact));
      else if (fact.kind !== 'table' && !isDeclared(fact)) this.addEdge(fact, fact);
    }
    for (const table of declared.triggers) {
      this.addEdge(table, { kind: 'trigger', ways: ROW_CHANGES | TRUNCATE, mentions: table.mentions });
    }
    this.hasHiddenDatabases = facts.some(({ kind }) => kind === 'hidden-databases');
    const entrances = facts.filter(({ kind }) => kind === 'outside-key').map(idOf);
    this.exposed = this.changedBy(mentionsOfTables([], entrances), EVERY_SCHEMA, []).tables;
  }

  readBy(mentions: Mentions, path: SearchPath): ReadSet {
    const search: Search = {
      tables: new Set(),
      indirect: new Set(),
      unknown: false,
      seen: new Map(),
      ignored: [],
    };
    this.read(mentions, { ambient: path, path }, search);
    const { tables, indirect, unknown, seen } = search;
    const hiddenCascade = [...tables].some((id) => this.exposed.has(id));
    return {
      tables,
      indirect,
      unknown,
      hiddenCascade,
      names: new Set([...seen.keys()].map(({ name }) => name)),
    };
  }

  changedBy(mentions: Mentions, path: SearchPath, ignored = this.declared.ignored): Readonly<TableSet> {
    const remembered = ignored.length > 0 ? this.changesIgnoring : this.changes;
    const last = remembered.get(mentions);
    if (last?.path === path) return last.search;
    const search: Search = {
      tables: new Set(),
      indirect: new Set(),
      unknown: false,
      seen: new Map(),
      ignored,
    };
    this.change(mentions, { ambient: path, path }, search);
    remembered.set(mentions, { path, search });
    return search;
  }

  /** The layout of the table that a name means, if that is surely one plain table, and not an ignored one. */
  layoutOf(name: Name, path: SearchPath): Layout | undefined {
    let last = this.layouts.get(name);
    if (last?.path !== path) {
      const [table, ...others] = this.tables.find(name, path);
      const layout =
        table && others.length === 0 ? (table.resolved ??= this.resolveLayout(table)) : undefined;
      this.layouts.set(name, (last = { path, layout }));
    }
    return last.layout;
  }

  /** The part of a change that survives a rollback: its non-transactional tables. */
  survivingRollback({ tables, unknown }: TableSet): TableSet {
    return {
      tables: new Set([...tables].filter((id) => this.nonTransactional.has(id))),
      unknown: unknown && this.nonTransactional.size > 0,
    };
  }

  private resolveLayout(table: Table): Layout | undefined {
    const declares = (names: readonly Name[]): boolean => names.some((declared) => covers(declared, table));
    if (!table.layout || declares(this.declared.ignored)) return undefined;
    return {
      ...table.layout,
      table: idOf(table),
      hasTrigger: table.edges.some(
        ({ kind, ways }) => kind === 'trigger' || (kind === 'hidden' && ways & INSERT),
      ),
      // A declaration needn't say that a trigger changes other rows of its own table.
      isOpaque: table.layout.isOpaque || declares(this.declared.triggers),
    };
  }

  private addEdge(name: Name, edge: Edge): void {
    for (const table of this.tables.find(name, EVERY_SCHEMA)) table.edges.push(edge);
  }

  private read({ names, sources, calls, opaque }: Mentions, context: Context, search: Search): void {
    const { path } = context;
    if (opaque) search.unknown = true;
    for (const source of sources)
      if (this.tables.find(source, path).length === 0) this.missing(source, search);
    for (const table of [...names, ...sources].flatMap((name) => this.tables.find(name, path))) {
      if (context.isIndirect) search.indirect.add(idOf(table));
      if (!isNew(search, table, context)) continue;
      search.tables.add(idOf(table));
      for (const { kind, mentions } of table.edges)
        if (kind === 'view' || kind === 'on-read') this.read(mentions, inside(table, context), search);
    }
    // Any name may be a call: the app's `total()` looks like a built-in, and PostgreSQL allows `row.total`.
    const mayCall = [...calls, ...names.map(({ name }) => ({ name }))];
    for (const routine of this.called(mayCall, context, search))
      this.read(routine.mentions, inside(routine, context), search);
  }

  private change({ targets, calls, opaque, sets }: Mentions, context: Context, search: Search): void {
    if (opaque) search.unknown = true;
    if (sets && search.sets !== 'invisibly' && (sets !== 'local' || !search.sets)) search.sets = sets;
    if (sets || calls.some(({ name }) => STATEFUL_FUNCTIONS.has(name))) search.isStateful = true;
    for (const target of targets) {
      const tables = this.tables.find(target, context.path);
      if (tables.length === 0 && !isIgnored(target, search)) this.missing(target, search);
      for (const table of tables) this.changeTable(table, target.ways, context, search);
    }
    for (const routine of this.called(calls, context, search))
      if (routine.ways) this.change(routine.mentions, inside(routine, context), search);
  }

  private changeTable(table: Table, ways: number, context: Context, search: Search): void {
    if (context.isIndirect) search.indirect.add(idOf(table));
    if (!isNew(search, table, context, ways)) return;
    if (!isIgnored(table, search)) search.tables.add(idOf(table));
    if (this.hasHiddenDatabases && ways & (UPDATE | DELETE)) search.hiddenCascade = true;
    const within = inside(table, context);
    for (const { kind, mentions, ways: firedBy } of table.edges) {
      if (kind === 'view') {
        // A write to a view goes to the tables behind it.
        const named = mentions.names.filter((name) => this.tables.find(name, within.path).length > 0);
        const targets = [...mentions.sources, ...named].map((name) => ({ ...name, ways }));
        this.change({ ...mentions, targets }, within, search);
      } else if (kind !== 'on-read' && firedBy & ways) {
        if (kind === 'hidden') search.hiddenFor = idOf(table);
        this.change(mentions, within, search);
      }
    }
  }

  /** The routines that have not been followed yet. A function that the catalogue lacks is built in. */
  private called(calls: Mentions['calls'], context: Context, search: Search): Routine[] {
    return calls.flatMap((call): Routine[] => {
      const routines = this.routines.find(call, context.path);
      const declared = this.declared.functions.find((name) => covers(name, call));
      if (declared) {
        // A declaration tells of tables only.
        const mentions = {
          ...declared.mentions,
          sets: routines.find((routine) => routine.mentions.sets)?.mentions.sets,
        };
        return isNew(search, declared, context) ? [{ ...declared, mentions, ways: ROW_CHANGES }] : [];
      }
      if (routines.length === 0 && call.isProcedure) search.unknown = true;
      return routines.filter((routine) => isNew(search, routine, context));
    });
  }

  private missing(name: Name, search: Search): void {
    search.unknown = true;
    // In MySQL this may be a table that only another user can see.
    if (name.schema !== undefined) search.tables.add(idOf(name));
  }
}
