import type { Dialect } from '@x/cache-core/internal';
import { DELETE, INSERT, type Mentions, noMentions, ROW_CHANGES, TRUNCATE, UPDATE } from '../sql/mentions.js';
import { mentionsOf } from '../sql/scanner.js';
import { tokensOf } from '../sql/tokens.js';
import type { Driver } from './database.js';

/**
 * One row of the database's catalogue: a table, a routine, or a relationship between tables. A relationship
 * is expressed as SQL that runs when its table is read or written: a cascade is `merge into child`, and a
 * partition is `table child`. That SQL is only scanned for names, never run.
 *
 * Facts are stored in the cache, so these field names and those of `Mentions` are part of the stored format.
 */
export interface Fact {
  /** `instant` is a non-transactional table, such as MyISAM, whose changes survive a rollback. */
  readonly kind: 'table' | 'instant' | 'routine' | 'view' | 'on-read' | 'on-write' | 'trigger';
  readonly schema: string;
  readonly name: string;
  /** For a table or routine: whether it is on the search path. */
  readonly visible: boolean;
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
    routines as (select p.oid, schema, proname::text as name, provolatile,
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
  select 'table' as kind, schema, name, pg_table_is_visible(oid)::int as visible, 0 as ways, '' as body from tables
  union all select 'routine', schema, name, pg_function_is_visible(oid)::int,
    (provolatile = 'v' or body is not null)::int, body from routines
  union all select kind, schema, name, 0, ways, body from ties join tables t on t.oid = owner`;

// One query each: the catalogue's columns have collations that a union can't always mix.
const MYSQL = [
  `select 'table' as kind, table_schema as \`schema\`, table_name as name, 1 as visible, 0 as ways, '' as body
    from information_schema.tables where table_schema = database() and table_type <> 'SEQUENCE'`,
  `select 'instant' as kind, table_schema as \`schema\`, table_name as name, '' as body
    from information_schema.tables t join information_schema.engines e on e.engine = t.engine
    where table_schema = database() and e.transactions <> 'YES'`,
  `select 'view' as kind, table_schema as \`schema\`, table_name as name, nullif(view_definition, '') as body
    from information_schema.views where table_schema = database()`,
  `select 'routine' as kind, routine_schema as \`schema\`, routine_name as name, 1 as visible, 1 as ways,
    nullif(routine_definition, '') as body from information_schema.routines where routine_schema = database()`,
  `select 'trigger' as kind, event_object_schema as \`schema\`, event_object_table as name, ${ANY} as ways,
    nullif(action_statement, '') as body from information_schema.triggers where event_object_schema = database()`,
  `select 'on-write' as kind, unique_constraint_schema as \`schema\`, referenced_table_name as name,
    if(update_rule in ('RESTRICT', 'NO ACTION'), 0, ${UPDATE}) + if(delete_rule in ('RESTRICT', 'NO ACTION'), 0, ${DELETE}) as ways,
    concat('merge into \`', replace(table_name, '\`', '\`\`'), '\`') as body
    from information_schema.referential_constraints where constraint_schema = database()`,
];

// A virtual table may show any other's rows, and "on conflict replace" lets any write delete some.
const SQLITE = `
  select 'table' as kind, 'main' as schema, name, 1 as visible, 0 as ways, '' as body
    from sqlite_master where type in ('table', 'view')
  union all select type, 'main', tbl_name, 0, ${ANY}, substr(sql, length('create ') + 1)
    from sqlite_master where type in ('view', 'trigger')
  union all select 'on-read', 'main', name, 0, 0, null from sqlite_master where sql like 'create virtual %'
  union all select 'on-write', 'main', f."table", 0,
      (on_update not in ('RESTRICT', 'NO ACTION')) * ${UPDATE} | (on_delete not in ('RESTRICT', 'NO ACTION')) *
        case when p.sql like '%conflict%replace%' then ${INSERT | UPDATE | DELETE} else ${DELETE} end,
      printf('merge into "%w"', m.name)
    from sqlite_master m join pragma_foreign_key_list(m.name) f
    left join sqlite_master p on p.type = 'table' and p.name = f."table" collate nocase where m.type = 'table'`;

const QUERIES: Readonly<Record<Dialect, readonly string[]>> = {
  postgres: [POSTGRES],
  mysql: MYSQL,
  sqlite: [SQLITE],
};

type Row = Pick<Fact, 'kind' | 'schema' | 'name'> & {
  visible?: unknown;
  ways?: unknown;
  body: string | null;
};

/** Reads the catalogue. Of the SQL in it, only the names are kept. */
export async function readFacts(driver: Driver, connection: object): Promise<Fact[]> {
  const { dialect } = driver;
  const answers: Row[][] = [];
  for (const sql of QUERIES[dialect]) answers.push(await driver.select<Row>(connection, sql));
  return answers.flat().map(({ kind, schema, name, visible, ways, body }) => ({
    kind,
    schema: schema.toLowerCase(),
    name: name.toLowerCase(),
    visible: Number(visible) === 1,
    ways: Number(ways ?? 0),
    mentions: body === null ? { ...noMentions(), opaque: true } : mentionsOf(tokensOf(body, dialect)),
  }));
}
