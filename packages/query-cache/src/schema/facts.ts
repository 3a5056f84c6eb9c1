import { type Dialect, schemasIn, type SqlPool } from '@x/cache-core/internal';
import { DELETE, INSERT, type Mentions, noMentions, ROW_CHANGES, TRUNCATE, UPDATE } from '../sql/mentions.js';
import { mentionsOf } from '../sql/scanner.js';
import { settingsChangedBy } from '../sql/settings.js';
import { tokensOf } from '../sql/tokens.js';
import { readLayouts, type StoredLayout, tableOf } from './layouts.js';
import { MYSQL_DATABASES, readMysqlFacts } from './mysql-facts.js';

/**
 * One row of the database's catalogue: a table, a routine, or a relationship between tables. A relationship
 * is expressed as SQL that runs when its table is read or written: a cascade is `merge into child`, and a
 * partition is `table child`. That SQL is only scanned for names, never run.
 *
 * Facts are stored in the cache, so these field names and those of `Mentions` are part of the stored format.
 */
export interface Fact {
  /**
   * Four are MySQL's alone. `instant` is a non-transactional table, such as MyISAM, whose changes survive a
   * rollback. `outside-key` is a table that cascades from another database's, or from one that the user can't
   * see. `hidden` stands for keys or triggers that the user couldn't see, and `hidden-databases` for databases.
   */
  readonly kind:
    | 'table'
    | 'routine'
    | 'view'
    | 'on-read'
    | 'on-write'
    | 'trigger'
    | 'instant'
    | 'outside-key'
    | 'hidden'
    | 'hidden-databases';
  readonly schema: string;
  readonly name: string;
  /** Its real name, or its schema's, has capitals. */
  readonly folded?: boolean;
  /** For a plain table. */
  readonly layout?: StoredLayout;
  /** For a routine that doesn't run under its caller's search path: the schemas that it may look in. */
  readonly path?: readonly string[] | 'all';
  /** For a routine that runs as its owner, whom `$user` in a search path then means. */
  readonly owner?: string;
  /** The operations (`INSERT`, `UPDATE`, …) that fire it, as bits. For a routine, 0 if it can't write. */
  readonly ways: number;
  readonly mentions: Mentions;
}

const ANY = ROW_CHANGES | TRUNCATE;

const POSTGRES = `
  with spaces as (select oid, nspname::text as schema from pg_namespace
      where nspname !~ '^pg_' and nspname <> 'information_schema'),
    tables as (select c.oid, schema, relname::text as name, format('%I.%I', schema, relname) as quoted
      from pg_class c join spaces s on s.oid = relnamespace where relkind in ('r', 'p', 'v', 'm', 'f')),
    routines as (select p.oid, schema, proname::text as name, provolatile, prosecdef, proowner,
        (select substr(setting, 13) from unnest(proconfig) setting where setting like 'search\\_path=%') as path,
        format('select %I.%I()', schema, proname) as calling,
        case when lanname in ('sql', 'plpgsql') then nullif(prosrc, '') end as body
      from pg_proc p join spaces s on s.oid = pronamespace join pg_language l on l.oid = prolang
      where (provolatile <> 'i' or lanname in ('sql', 'plpgsql')) and not exists
        (select 1 from pg_depend where classid = 'pg_proc'::regclass and objid = p.oid and deptype = 'e')),
    owners as (select 'pg_rewrite'::regclass as class, r.oid, ev_class as owner,
        case ev_type when '1' then 'view' else 'trigger' end as kind
      from pg_rewrite r join pg_class c on c.oid = ev_class where relkind <> 'm'
      union all select 'pg_policy'::regclass, oid, polrelid, 'on-read' from pg_policy),
    ties (kind, owner, ways, body) as (
      select kind, owner, ${ANY}, coalesce(calling, case kind when 'trigger' then 'merge into ' else 'table ' end || quoted)
        from owners o join pg_depend on classid = class and objid = o.oid
        left join tables t on refclassid = 'pg_class'::regclass and t.oid = refobjid
        left join routines r on refclassid = 'pg_proc'::regclass and r.oid = refobjid
        where t.oid <> owner or r.oid is not null
      union select 'trigger', tgrelid, ${ANY}, calling from pg_trigger join routines r on r.oid = tgfoid
      union select 'on-write', adrelid, ${INSERT | UPDATE}, calling from pg_attrdef d
        join pg_depend on classid = 'pg_attrdef'::regclass and objid = d.oid
        join routines r on refclassid = 'pg_proc'::regclass and r.oid = refobjid
      union select 'on-write', confrelid, case when confupdtype in ('a', 'r') then 0 else ${UPDATE} end
          + case when confdeltype in ('a', 'r') then 0 else ${DELETE} end, 'merge into ' || quoted
        from pg_constraint join tables t on t.oid = conrelid where contype = 'f'
      union select 'on-write', confrelid, ${TRUNCATE}, 'truncate ' || quoted
        from pg_constraint join tables t on t.oid = conrelid where contype = 'f'
      union select kind, inhparent, ways, verb || quoted from pg_inherits join tables t on t.oid = inhrelid,
        (values ('on-read', 0, 'table '), ('on-write', ${ROW_CHANGES}, 'merge into '),
          ('on-write', ${TRUNCATE}, 'truncate ')) as v (kind, ways, verb))
  select 'table' as kind, schema, name, 0 as ways, '' as body, null as path, null as owner from tables
  union all select 'routine', schema, name, (provolatile = 'v' or body is not null)::int, body, path,
    case when prosecdef then pg_get_userbyid(proowner)::text end from routines
  union all select kind, schema, name, ways, body, null, null from ties join tables t on t.oid = owner`;

// A virtual table may show any other's rows, and "on conflict replace" lets any write delete some.
const SQLITE = `
  select 'table' as kind, 'main' as schema, name, 0 as ways, '' as body
    from sqlite_master where type in ('table', 'view')
  union all select type, 'main', tbl_name, ${ANY}, substr(sql, length('create ') + 1)
    from sqlite_master where type in ('view', 'trigger')
  union all select 'on-read', 'main', name, 0, null from sqlite_master where sql like 'create virtual %'
  union all select 'on-write', 'main', f."table",
      (on_update not in ('RESTRICT', 'NO ACTION')) * ${UPDATE} | (on_delete not in ('RESTRICT', 'NO ACTION')) *
        case when p.sql like '%conflict%replace%' then ${INSERT | UPDATE | DELETE} else ${DELETE} end,
      printf('merge into "%w"', m.name)
    from sqlite_master m join pragma_foreign_key_list(m.name) f
    left join sqlite_master p on p.type = 'table' and p.name = f."table" collate nocase where m.type = 'table'`;

/** A fact as the database gives it. */
export interface FactRow extends Pick<Fact, 'kind' | 'schema' | 'name'> {
  readonly ways?: unknown;
  /** `null` if it can't be seen. */
  readonly body: string | null;
  /** A routine's own `search_path`. */
  readonly path?: string | null;
  /** The role that a routine runs as, if that is not its caller's. */
  readonly owner?: string | null;
}

const NO_MENTIONS = noMentions();

function mentionsIn({ kind, body }: FactRow, dialect: Dialect): Mentions {
  if (body === '') return NO_MENTIONS;
  if (body === null) return { ...NO_MENTIONS, opaque: true };
  const tokens = tokensOf(body, dialect);
  const mentions = { ...mentionsOf(tokens), sets: settingsChangedBy(tokens, dialect) };
  if (dialect !== 'mysql' || kind !== 'view') return mentions;
  // A view may call a function that the user can't see. MySQL quotes such a name, and never a built-in one.
  const isStored = (name: string): boolean => body.toLowerCase().includes(`\`${name}\`(`);
  return {
    ...mentions,
    calls: mentions.calls.map((call) => ({ ...call, isProcedure: isStored(call.name) })),
  };
}

function pathOf({ path, owner, body }: FactRow, { sets }: Mentions): Fact['path'] {
  if (sets && /search_path|\bschema\b|\brole\b|set_config\s*\(\s*[^'\s]/i.test(body ?? '')) return 'all';
  if (typeof path !== 'string') return undefined;
  return path.includes('$user') && !owner ? 'all' : schemasIn(path, owner ?? '');
}

function factOf(row: FactRow, layout: StoredLayout | undefined, dialect: Dialect): Fact {
  const [schema, name] = [row.schema.toLowerCase(), row.name.toLowerCase()];
  const mentions = mentionsIn(row, dialect);
  const path = dialect === 'postgres' && pathOf(row, mentions);
  const folded = schema !== row.schema || name !== row.name;
  return {
    kind: row.kind,
    schema,
    name,
    ways: Number(row.ways ?? 0),
    mentions,
    ...(layout && { layout }),
    ...(folded && { folded }),
    ...(path && { path }),
    ...(row.owner && { owner: row.owner.toLowerCase() }),
  };
}

/** The MySQL databases that the catalogue will cover, by the names that their tags have. */
export async function readDatabases(pool: SqlPool, connection: object): Promise<string[]> {
  const rows = await pool.select<{ name: string }>(connection, MYSQL_DATABASES);
  return rows.map(({ name }) => `mysql:${name}`);
}

/** Reads the catalogue. Of the SQL in it, only the names are kept. */
export async function readFacts(pool: SqlPool, connection: object): Promise<Fact[]> {
  const { dialect } = pool;
  const select = <Row>(sql: string): Promise<Row[]> => pool.select<Row>(connection, sql);
  const rows = await (dialect === 'mysql'
    ? readMysqlFacts(select)
    : select<FactRow>(dialect === 'postgres' ? POSTGRES : SQLITE));
  // An older server lacks some of what this asks for. Its tables are then tracked whole.
  const layouts = await readLayouts(dialect, select).catch(() => undefined);
  return rows.map((row) =>
    factOf(row, row.kind === 'table' ? layouts?.get(tableOf(row)) : undefined, dialect),
  );
}
