import { type Mentions, type Name, ROW_CHANGES, TRUNCATE } from '../sql/mentions.js';
import { STATEFUL_FUNCTIONS } from '../sql/words.js';
import { covers, type Declarations } from './declarations.js';
import { Directory, EVERY_SCHEMA, type Home } from './directory.js';
import type { Fact } from './facts.js';

/** The tables that a statement reaches, each as `schema.table`. */
export interface Reach {
  readonly tables: Set<string>;
  /** It may reach others too. */
  unknown: boolean;
  /** Of a change: on its way it calls a function such as `nextval`, which acts without a table. */
  isStateful?: boolean;
}

type Tie = Pick<Fact, 'kind' | 'ways' | 'mentions'>;
type Table = Fact & { readonly ties: Tie[] };
type Routine = Name & Pick<Fact, 'ways' | 'mentions'>;

/** One search through the ties. `seen` holds the ways in which each table or routine has been followed. */
interface Walk extends Reach {
  readonly seen: Map<object, number>;
  readonly home: Home;
  readonly ignored: readonly Name[];
}

const idOf = ({ schema, name }: Name): string => `${schema}.${name}`;
const homeIn = ({ schema }: Name, walk: Walk): Home => walk.home ?? schema;
const isIgnored = (table: Name, walk: Walk): boolean => walk.ignored.some((name) => covers(name, table));

function isNew(walk: Walk, item: object, ways = 1): boolean {
  const seen = walk.seen.get(item) ?? 0;
  walk.seen.set(item, seen | ways);
  return (seen | ways) !== seen;
}

/** Follows a statement's names through views, partitions, cascades, triggers and routines. */
export class Schema {
  private readonly tables = new Directory<Table>();
  private readonly routines = new Directory<Fact>();
  private readonly instant = new Set<string>();

  constructor(
    facts: readonly Fact[],
    private readonly declared: Declarations,
  ) {
    for (const fact of facts) if (fact.kind === 'table') this.tables.add({ ...fact, ties: [] });
    for (const fact of facts) {
      if (fact.kind === 'routine') this.routines.add(fact);
      else if (fact.kind === 'instant') this.instant.add(idOf(fact));
      else if (fact.kind !== 'trigger' || !declared.triggers.some((table) => covers(table, fact)))
        this.tie(fact, fact);
    }
    for (const table of declared.triggers) {
      this.tie(table, { kind: 'trigger', ways: ROW_CHANGES | TRUNCATE, mentions: table.mentions });
    }
  }

  readBy(mentions: Mentions, home?: Home): Reach {
    const walk: Walk = { tables: new Set(), unknown: false, seen: new Map(), home, ignored: [] };
    this.read(mentions, home, walk);
    return walk;
  }

  changedBy(mentions: Mentions, home?: Home, ignored = this.declared.ignored): Reach {
    const walk: Walk = { tables: new Set(), unknown: false, seen: new Map(), home, ignored };
    this.change(mentions, home, walk);
    return walk;
  }

  /** The part of a change that outlasts its rollback. */
  notUndone({ tables, unknown }: Reach): Reach {
    return {
      tables: new Set([...tables].filter((id) => this.instant.has(id))),
      unknown: unknown && this.instant.size > 0,
    };
  }

  private tie(name: Name, tie: Tie): void {
    for (const table of this.tables.find(name, EVERY_SCHEMA)) table.ties.push(tie);
  }

  private read({ names, sources, calls, opaque }: Mentions, home: Home, walk: Walk): void {
    if (opaque) walk.unknown = true;
    for (const source of sources) if (this.tables.find(source, home).length === 0) this.missing(source, walk);
    for (const table of [...names, ...sources].flatMap((name) => this.tables.find(name, home))) {
      if (!isNew(walk, table)) continue;
      walk.tables.add(idOf(table));
      for (const { kind, mentions } of table.ties)
        if (kind === 'view' || kind === 'on-read') this.read(mentions, homeIn(table, walk), walk);
    }
    // Any name may be a call: the app's own `total()` passes for built in, and PostgreSQL takes `row.total`.
    const mayCall = [...calls, ...names.map(({ name }) => ({ name }))];
    for (const routine of this.called(mayCall, home, walk))
      this.read(routine.mentions, homeIn(routine, walk), walk);
  }

  private change({ targets, calls, opaque }: Mentions, home: Home, walk: Walk): void {
    if (opaque) walk.unknown = true;
    if (calls.some(({ name }) => STATEFUL_FUNCTIONS.has(name))) walk.isStateful = true;
    for (const target of targets) {
      const tables = this.tables.find(target, home);
      if (tables.length === 0 && !isIgnored(target, walk)) this.missing(target, walk);
      for (const table of tables) this.changeTable(table, target.ways, walk);
    }
    for (const routine of this.called(calls, home, walk))
      if (routine.ways) this.change(routine.mentions, homeIn(routine, walk), walk);
  }

  private changeTable(table: Table, ways: number, walk: Walk): void {
    if (!isNew(walk, table, ways)) return;
    if (!isIgnored(table, walk)) walk.tables.add(idOf(table));
    for (const { kind, mentions, ways: setOffBy } of table.ties) {
      if (kind === 'view') {
        // A write to a view goes to the tables behind it.
        const behind = [
          ...mentions.sources,
          ...mentions.names.filter((name) => this.tables.find(name).length > 0),
        ];
        const targets = behind.map((name) => ({ ...name, ways }));
        this.change({ ...mentions, targets }, homeIn(table, walk), walk);
      } else if (kind !== 'on-read' && setOffBy & ways) {
        this.change(mentions, homeIn(table, walk), walk);
      }
    }
  }

  /** The routines that have not been followed yet. A function that the catalogue lacks is built in. */
  private called(calls: Mentions['calls'], home: Home, walk: Walk): Routine[] {
    return calls.flatMap((call): Routine[] => {
      const declared = this.declared.functions.find((name) => covers(name, call));
      if (declared) return isNew(walk, declared) ? [{ ...declared, ways: ROW_CHANGES }] : [];
      const routines = this.routines.find(call, home);
      if (routines.length === 0 && call.isProcedure) walk.unknown = true;
      return routines.filter((routine) => isNew(walk, routine));
    });
  }

  private missing(name: Name, walk: Walk): void {
    walk.unknown = true;
    // In MySQL this may be a table of another database, which has a wrapped knex of its own.
    if (name.schema !== undefined) walk.tables.add(idOf(name));
  }
}
