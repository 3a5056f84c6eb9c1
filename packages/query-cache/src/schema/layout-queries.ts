import type { Dialect } from '@x/cache-core/internal';

/** The SQL that reads layouts. Each row begins with its table's `schema` and `name`. */
interface LayoutQueries {
  readonly tables: string;
  readonly columns: string;
  /** A row for each column of a `unique` index or a `foreign` key, and for each that is `referenced`. */
  readonly keys: readonly string[];
}

// Inlined, so that a join finds a table by its index. Under old statistics, it would scan them all for each key.
const POSTGRES_TABLES = `with tables as not materialized (
  select c.oid, nspname::text as schema, relname::text as name, relrowsecurity, relhasrules
  from pg_class c join pg_namespace n on n.oid = relnamespace
  where relkind = 'r' and not relhassubclass and nspname !~ '^pg_' and nspname <> 'information_schema')`;

const POSTGRES: LayoutQueries = {
  tables: `${POSTGRES_TABLES}
    select schema, name, relrowsecurity::int as has_policy, (relhasrules or t.oid in (
      select tgrelid from pg_trigger join pg_proc p on p.oid = tgfoid join pg_language l on l.oid = prolang
      where not tgisinternal and (lanname not in ('sql', 'plpgsql') or p.oid in
        (select objid from pg_depend where classid = 'pg_proc'::regclass and deptype = 'e'))))::int as is_opaque
    from tables t`,
  columns: `${POSTGRES_TABLES}
    select schema, name, attname::text as column_name, (attgenerated <> '')::int as is_computed,
      case when atthasdef or attidentity <> '' then 'other' else 'null' end as omitted,
      case when atttypid = any('{int2,int4,int8}'::regtype[]) then 'integer'
        when atttypid = 'uuid'::regtype then 'uuid'
        when atttypid = any('{text,varchar,bpchar}'::regtype[]) and collisdeterministic then 'text' end as key_type
    from tables t join pg_attribute on attrelid = t.oid left join pg_collation c on c.oid = attcollation
    where attnum > 0 and not attisdropped order by attnum`,
  keys: [
    `${POSTGRES_TABLES}
    select schema, name, 'unique' as kind, indexrelid::text as index_name, attname::text as column_name,
      (indpred is not null or indcollation[n - 1] <> attcollation)::int as is_irregular
    from tables t join pg_index on indrelid = t.oid and indisunique
    cross join unnest(indkey::int2[]) with ordinality k (number, n)
    left join pg_attribute on attrelid = t.oid and attnum = number
    where n <= indnkeyatts
    union all
    select schema, name, kind, '', attname::text, 0
    from pg_constraint
    cross join lateral (values ('foreign', conrelid, conkey), ('referenced', confrelid, confkey)) v (kind, owner, numbers)
    join tables t on t.oid = owner join pg_attribute on attrelid = owner and attnum = any(numbers)
    where contype = 'f'`,
  ],
};

const MYSQL_TABLE = 'table_schema as `schema`, table_name as name';
const MYSQL_OWN = "table_schema not in ('information_schema', 'performance_schema', 'sys', 'mysql')";

const MYSQL: LayoutQueries = {
  tables: `select ${MYSQL_TABLE} from information_schema.tables where ${MYSQL_OWN} and table_type = 'BASE TABLE'`,
  columns: `select ${MYSQL_TABLE}, column_name as column_name,
      generation_expression <> '' or extra like '%on update%' as is_computed,
      case when extra like '%auto_increment%' then 'serial'
        when is_nullable = 'YES' and coalesce(generation_expression, '') = ''
          and (column_default is null or column_default = 'NULL' and version() like '%MariaDB%') then 'null'
        else 'other' end as omitted,
      case when data_type in ('tinyint', 'smallint', 'mediumint', 'int', 'bigint') then 'integer'
        when data_type = 'uuid' then 'uuid'
        when data_type in ('char', 'varchar') and collation_name regexp '^(utf8|ascii|latin1).*_bin$' then 'text'
      end as key_type
    from information_schema.columns where ${MYSQL_OWN} order by ordinal_position`,
  keys: [
    `select ${MYSQL_TABLE}, 'unique' as kind, index_name as index_name, column_name as column_name,
      sub_part is not null as is_irregular
    from information_schema.statistics where ${MYSQL_OWN} and non_unique = 0`,
    `select ${MYSQL_TABLE}, 'foreign' as kind, column_name as column_name
    from information_schema.key_column_usage where ${MYSQL_OWN} and referenced_table_name is not null`,
    // A foreign key may refer to any index, from a table that the user can't see.
    `select ${MYSQL_TABLE}, 'referenced' as kind, column_name as column_name
    from information_schema.statistics where ${MYSQL_OWN}`,
  ],
};

const SQLITE_TABLES = `with tables as (
  select 'main' as schema, name, sql from sqlite_master where type = 'table' and sql not like 'create virtual %')`;

// No pragma tells a column's collation, so any mention of one rules out the table's text keys.
const SQLITE: LayoutQueries = {
  tables: `${SQLITE_TABLES} select schema, name, sql like '%conflict%replace%' as is_opaque from tables`,
  columns: `${SQLITE_TABLES}
    select t.schema, t.name, c.name as column_name, hidden > 1 as is_computed,
      case when pk and not exists (select 1 from pragma_index_list(t.name) where origin = 'pk') then 'serial'
        when dflt_value is null and not hidden then 'null' else 'other' end as omitted,
      case when c.type like '%int%' then 'integer'
        when (c.type like '%char%' or c.type like '%text%') and sql not like '%collate%' then 'text' end as key_type
    from tables t join pragma_table_xinfo(t.name) c`,
  keys: [
    `${SQLITE_TABLES},
    uniques as (
      select t.schema, t.name, '' as index_name, c.name as column_name, sql like '%collate%' as is_irregular
      from tables t join pragma_table_info(t.name) c where pk
      union all
      select t.schema, t.name, i.name, c.name, partial or coll <> 'BINARY'
      from tables t join pragma_index_list(t.name) i join pragma_index_xinfo(i.name) c
      where "unique" and origin <> 'pk' and key)
    select 'unique' as kind, * from uniques
    union all select 'referenced', * from uniques
    union all select 'foreign', t.schema, t.name, '', "from", 0 from tables t join pragma_foreign_key_list(t.name)`,
  ],
};

export const LAYOUT_QUERIES: Readonly<Record<Dialect, LayoutQueries>> = {
  postgres: POSTGRES,
  mysql: MYSQL,
  sqlite: SQLITE,
};
