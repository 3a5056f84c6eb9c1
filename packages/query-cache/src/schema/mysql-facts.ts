import { DELETE, ROW_CHANGES, TRUNCATE, UPDATE } from '../sql/mentions.js';
import type { FactRow } from './facts.js';

type Select = <Row>(sql: string) => Promise<Row[]>;

interface ForeignKey {
  readonly schema: string;
  readonly name: string;
  readonly id: string;
  readonly parentSchema: string;
  readonly parent: string;
}

type Rules = Pick<ForeignKey, 'schema' | 'name' | 'id'> & { readonly ways: string };

const ANY = ROW_CHANGES | TRUNCATE;
// `mysql` is not left out, since some set-ups keep their own tables in it.
const NOT_BUILT_IN = "not in ('information_schema', 'performance_schema', 'sys')";

export const MYSQL_DATABASES = `select schema_name as name from information_schema.schemata
  where schema_name ${NOT_BUILT_IN}`;

// One query each: the catalogue's columns have collations that a union can't always mix.
const TABLES = `select 'table' as kind, table_schema as \`schema\`, table_name as name, '' as body,
    (select transactions from information_schema.engines e where e.engine = t.engine) as transactions
  from information_schema.tables t where table_schema ${NOT_BUILT_IN} and table_type <> 'SEQUENCE'`;
const DEFINITIONS = [
  `select 'view' as kind, table_schema as \`schema\`, table_name as name, nullif(view_definition, '') as body
    from information_schema.views where table_schema ${NOT_BUILT_IN}`,
  `select 'routine' as kind, routine_schema as \`schema\`, routine_name as name, 1 as ways,
    nullif(routine_definition, '') as body from information_schema.routines where routine_schema ${NOT_BUILT_IN}`,
  `select 'trigger' as kind, event_object_schema as \`schema\`, event_object_table as name, ${ANY} as ways,
    nullif(action_statement, '') as body from information_schema.triggers where event_object_schema ${NOT_BUILT_IN}`,
];
// MariaDB shows a table's keys to whoever may read it, but their rules only to whoever may change it.
const KEYS = `select distinct table_schema as \`schema\`, table_name as name, constraint_name as id,
    referenced_table_schema as parentSchema, referenced_table_name as parent
  from information_schema.key_column_usage where table_schema ${NOT_BUILT_IN} and referenced_table_name is not null`;
const RULES = `select constraint_schema as \`schema\`, table_name as name, constraint_name as id,
    if(update_rule in ('RESTRICT', 'NO ACTION'), 0, ${UPDATE}) + if(delete_rule in ('RESTRICT', 'NO ACTION'), 0, ${DELETE}) as ways
  from information_schema.referential_constraints where constraint_schema ${NOT_BUILT_IN}`;

const quoted = ({ schema, name }: Pick<ForeignKey, 'schema' | 'name'>): string =>
  [schema, name].map((part) => `\`${part.replaceAll('`', '``')}\``).join('.');

/** The name of a database in a grant, in which `%` and `_` are wildcards. */
function patternOf(database: string): RegExp {
  const source = database.replaceAll('``', '`').replace(/\\?[^]/gu, (part) => {
    if (part === '%' || part === '_') return part === '%' ? '.*' : '.';
    return `\\u{${(part.replace(/^\\/, '').codePointAt(0) ?? 0).toString(16)}}`;
  });
  return new RegExp(`^${source}$`, 'u');
}

/** Whether the user or an active role has a privilege on a whole database, or with none given on the server. */
async function readGrants(select: Select): Promise<(privilege: string, database?: string) => boolean> {
  const lines = (await select<object>('show grants')).map((row) => String(Object.values(row)[0]));
  const rules = lines.flatMap((line) => {
    const [, verb, privileges, database] =
      /^(GRANT|REVOKE) (.+?) ON (?:\*|[`"](.+?)[`"])\.\* /.exec(line) ?? [];
    const pattern = database === undefined ? undefined : patternOf(database);
    return privileges ? [{ verb, privileges: privileges.split(/, ?/), pattern }] : [];
  });
  return (privilege, database) => {
    const verbs = rules
      .filter(({ privileges }) => privileges.includes(privilege) || privileges.includes('ALL PRIVILEGES'))
      .filter(
        ({ verb, pattern }) =>
          !pattern || (database === undefined ? verb === 'REVOKE' : pattern.test(database)),
      )
      .map(({ verb }) => verb);
    return verbs.length > 0 && !verbs.includes('REVOKE');
  };
}

async function readCascades(select: Select, tables: readonly FactRow[]): Promise<FactRow[]> {
  const rules = new Map((await select<Rules>(RULES)).map((key) => [quoted(key) + key.id, Number(key.ways)]));
  const visible = new Set(tables.map(quoted));
  return (await select<ForeignKey>(KEYS)).flatMap((key): FactRow[] => {
    const ways = rules.get(quoted(key) + key.id) ?? UPDATE | DELETE;
    const parent = { schema: key.parentSchema, name: key.parent };
    const cascade: FactRow = { kind: 'on-write', ...parent, ways, body: `merge into ${quoted(key)}` };
    const isLocal = parent.schema === key.schema && visible.has(quoted(parent));
    return isLocal || !ways
      ? [cascade]
      : [cascade, { kind: 'outside-key', schema: key.schema, name: key.name, body: '' }];
  });
}

/** What may exist though the user has no right to see it. */
async function readGaps(select: Select, tables: readonly FactRow[]): Promise<FactRow[]> {
  const has = await readGrants(select);
  const [server] = await select<{ version: string }>('select version() as version');
  // MariaDB lists a trigger, without its SQL, to whoever may change its table.
  const listsTriggers = /mariadb/i.test(server?.version ?? '');
  const gaps: FactRow[] = has('SELECT') ? [] : [{ kind: 'hidden-databases', schema: '', name: '', body: '' }];
  for (const { schema, name } of tables) {
    if (!has('SELECT', schema))
      gaps.push({ kind: 'hidden', schema, name, ways: UPDATE | DELETE, body: null });
    if (!listsTriggers && !has('TRIGGER', schema))
      gaps.push({ kind: 'hidden', schema, name, ways: ANY, body: null });
  }
  return gaps;
}

/** Reads every database that the user can see, since views, triggers and cascades reach across them. */
export async function readMysqlFacts(select: Select): Promise<FactRow[]> {
  const tables = await select<FactRow & { transactions: string | null }>(TABLES);
  const instant = tables.filter(({ transactions }) => (transactions ?? 'YES') !== 'YES');
  const rows: FactRow[][] = [tables, instant.map((table) => ({ ...table, kind: 'instant' }))];
  for (const sql of DEFINITIONS) rows.push(await select<FactRow>(sql));
  rows.push(await readCascades(select, tables), await readGaps(select, tables));
  return rows.flat();
}
