import { fileIdentity } from './location.js';
import type { SqlPool } from './pool.js';

/**
 * The settings that some SQL reads. PostgreSQL can't list custom settings such as `app.tenant`, so they have
 * to be found where they are used, and asked for by name.
 */
export interface SettingsInUse {
  readonly names: readonly string[];
  /**
   * Set if some settings can't be asked for. It lists the tables, views and routines that are known to read
   * such a setting, in lower case: on PostgreSQL by a name that they compute, on MySQL as a user variable.
   */
  readonly opaque: readonly string[] | undefined;
}

/** The name of a setting that only one connection has, since it holds temporary tables or the like. */
export const PRIVATE_STATE = 'private state';

const SETTING_NAME = /^[\w$.\u0080-\uffff]+$/;
const READS_SETTING = /\bcurrent_setting"?\s*\(\s*(?:'([^']*)'(?:::text)?\s*[,)])?|\bshow\s+(\w+\.[\w.]+)/gi;

// A stored expression is searched in its stored form, since `pg_get_expr` would wait for a lock on each table.
// 2077 and 3294 are the fixed ids of `current_setting`, and 16384 is the first id that is not built in.
const POSTGRES_READERS = `
  with routines as (select * from pg_proc where oid >= 16384),
    trees (name, tree) as (
      select relname, polqual::text from pg_policy join pg_class c on c.oid = polrelid
      union select relname, ev_action::text from pg_rewrite r join pg_class c on c.oid = ev_class
        where r.oid >= 16384 and relkind = 'v' and relnamespace <> 'information_schema'::regnamespace
      union select proname, proargdefaults::text from routines where pronargdefaults > 0
      union select proname, to_jsonb(r) ->> 'prosqlbody' from routines r where prosrc = '')
  select distinct name::text, null as body, found[1] as argument
    from trees, regexp_matches(tree, ':funcid (?:2077|3294) [^{]*[{]([^}]*)', 'g') as found
  union select proname::text, prosrc, null from routines where prosrc ~* 'current_setting|show\\s'`;

const MYSQL_READERS = `select routine_name as name from information_schema.routines
  where routine_type = 'FUNCTION' and routine_schema <> 'sys' and coalesce(routine_definition, '@') like '%@%'`;

// A server lists these only once their extension has been used on the connection.
const EXTENSION_SETTINGS = `pg_trgm.similarity_threshold pg_trgm.word_similarity_threshold
  pg_trgm.strict_word_similarity_threshold hnsw.ef_search hnsw.iterative_scan ivfflat.probes`.split(/\s+/);

// Values are compared, and not where they came from, so a setting that was put back counts as unchanged.
const postgresSettings = (names: readonly string[]): string => `
  with listed as materialized (select lower(name) as name, setting, boot_val, context, category from pg_settings),
    asked (name) as (select unnest('{${names.map((name) => `"${name}"`).join()}}'::text[]))
  select name, setting as value from listed where setting is distinct from boot_val and (name in (table asked) or
    context in ('user', 'superuser') and category ~ '^(Client Connection|Version and Platform|Customized)'
      and name !~ '_timeout$|^transaction_|^client_min_messages$|_libraries$')
  union all select name, current_setting(name, true) from asked where name not in (select name from listed)
  union all values ('role', current_user || ' ' || session_user), ('${PRIVATE_STATE}', (select 'yes' from pg_depend
    where refclassid = 'pg_namespace'::regclass and refobjid = pg_my_temp_schema() limit 1))`;

// By pattern, since each of MySQL and MariaDB lacks some.
const MYSQL_SETTINGS = `show session variables where variable_name regexp '^(${`time_zone sql_mode old_mode
  collation_connection character_set_(client|results) default_collation_for_utf8mb4 lc_time_names
  default_week_format div_precision_increment group_concat_max_len sql_select_limit sql_auto_is_null
  max_sort_length max_recursive_iterations default_regex_flags block_encryption_mode
  system_versioning_asof (tx|transaction)_isolation`
  .split(/\s+/)
  .join('|')})$'`;

const MARIADB_VARIABLES = 'select variable_name as name from information_schema.user_variables';
// Ordinary users may not read this without a grant.
const MYSQL_VARIABLES = `select variable_name as name from performance_schema.user_variables_by_thread
  where thread_id = ps_current_thread_id()`;

const SQLITE_SETTINGS = `select 'attached ' || name as name, file as value, 1 as attached
    from pragma_database_list where name not in ('main', 'temp')
  union all select 'case_sensitive_like', 'a' not like 'A', 0
  union all select 'reverse_unordered_selects', reverse_unordered_selects, 0 from pragma_reverse_unordered_selects
  union all select distinct '${PRIVATE_STATE}', 'yes', 0 from sqlite_temp_master`;

interface Reader {
  readonly name: string;
  readonly body?: string | null;
  readonly argument?: string | null;
}

interface Setting {
  readonly name: string;
  readonly value: unknown;
}

/** The settings that PostgreSQL's SQL names. `undefined` stands for one whose name is not written out. */
export function settingsNamedIn(sql: string): (string | undefined)[] {
  return [...sql.matchAll(READS_SETTING)].map(([, called, shown]) => validName(called ?? shown));
}

const validName = (name = ''): string | undefined =>
  SETTING_NAME.test(name) ? name.toLowerCase() : undefined;

/** A text constant is stored as decimal bytes, of which the first four hold its length. */
function constantIn(node: string): string | undefined {
  const bytes = /^CONST .*\[ ([-\d ]+) \]/.exec(node)?.[1];
  return validName(bytes && Buffer.from(bytes.split(' ').slice(4).map(Number)).toString());
}

const listVariables = (pool: SqlPool, connection: object): Promise<Reader[]> =>
  pool.select<Reader>(connection, MARIADB_VARIABLES).catch(() => pool.select(connection, MYSQL_VARIABLES));

/** Finds the settings that the database's policies, views and routines read. */
export async function readSettingsInUse(pool: SqlPool, connection: object): Promise<SettingsInUse> {
  if (pool.dialect === 'sqlite') return { names: [], opaque: undefined };
  if (pool.dialect === 'mysql') {
    if (await listVariables(pool, connection).catch(() => false)) return { names: [], opaque: undefined };
    const readers = await pool.select<Reader>(connection, MYSQL_READERS);
    return { names: [], opaque: readers.map(({ name }) => name.toLowerCase()) };
  }
  const [names, opaque] = [new Set<string>(), new Set<string>()];
  for (const { name, body, argument } of await pool.select<Reader>(connection, POSTGRES_READERS)) {
    for (const setting of body ? settingsNamedIn(body) : [constantIn(argument ?? '')]) {
      if (setting) names.add(setting);
      else opaque.add(name.toLowerCase());
    }
  }
  return { names: [...names].sort(), opaque: opaque.size > 0 ? [...opaque] : undefined };
}

/** Each is asked for by name, since the list cuts long values and garbles bytes. */
async function userVariables(pool: SqlPool, connection: object): Promise<Setting[]> {
  const names = (await listVariables(pool, connection)).map(({ name }) => name);
  if (names.length === 0) return [];
  const columns = names.map((name, index) => `sha2(@\`${name.replaceAll('`', '``')}\`, 256) as v${index}`);
  const [row] = await pool.select<Record<string, unknown>>(connection, `select ${columns.join()}`);
  return names.map((name, index) => ({ name: `@${name.toLowerCase()}`, value: row?.[`v${index}`] }));
}

async function mysqlSettings(pool: SqlPool, connection: object, listsVariables: boolean): Promise<Setting[]> {
  const shown = await pool.select<{ Variable_name: string; Value: string }>(connection, MYSQL_SETTINGS);
  if (shown.some(({ Value }) => Value === 'READ-UNCOMMITTED')) throw new Error('it reads uncommitted rows');
  return [
    ...shown.map((row) => ({ name: row.Variable_name, value: row.Value })),
    ...(listsVariables ? await userVariables(pool, connection) : []),
  ];
}

async function sqliteSettings(pool: SqlPool, connection: object): Promise<Setting[]> {
  const rows = await pool.select<Setting & { attached: unknown }>(connection, SQLITE_SETTINGS);
  return rows.map(({ name, value, attached }) => {
    if (!Number(attached)) return { name, value };
    return value ? { name, value: fileIdentity(String(value)) } : { name: PRIVATE_STATE, value: 'yes' };
  });
}

/** The connection's settings that can change a result. An empty one counts, since SQL can tell it from NULL. */
export async function readSettings(
  pool: SqlPool,
  connection: object,
  { names, opaque }: SettingsInUse,
): Promise<Map<string, string>> {
  const asked = [...new Set([...EXTENSION_SETTINGS, ...names.filter(validName)])];
  const rows = await {
    postgres: () => pool.select<Setting>(connection, postgresSettings(asked)),
    mysql: () => mysqlSettings(pool, connection, !opaque),
    sqlite: () => sqliteSettings(pool, connection),
  }[pool.dialect]();
  return new Map(
    rows.flatMap(({ name, value }) => (value === null || value === undefined ? [] : [[name, String(value)]])),
  );
}
