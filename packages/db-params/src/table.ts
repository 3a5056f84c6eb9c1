import { type Dialect, dialectOf, PLAIN_ROWS } from '@x/cache-core/internal';
import type { Knex } from 'knex';
import { byName, type Fold, LONGEST_NAME } from './names.js';
import type { Row } from './rows.js';

const COLUMNS: Readonly<Record<Dialect, string>> = {
  postgres: `(?? varchar(${LONGEST_NAME}) not null primary key, ?? text)`,
  mysql: `(?? varchar(${LONGEST_NAME}) not null primary key, ?? mediumtext) engine = InnoDB
    character set utf8mb4 collate utf8mb4_bin`,
  sqlite: '(?? text not null primary key, ?? text)',
};

const ROWS_PER_STATEMENT = 100;
const CHARACTERS_PER_STATEMENT = 1024 * 1024;

function isMissingTable(error: unknown, dialect: Dialect): boolean {
  const { code, message } = Object(error) as { code?: string; message?: string };
  return dialect === 'sqlite'
    ? /no such table/.test(message ?? '')
    : code === '42P01' || code === 'ER_NO_SUCH_TABLE';
}

/** Takes the columns by position, since `wrapIdentifier` and `postProcessResponse` may rename them. */
async function rowsFrom(query: Knex.QueryBuilder): Promise<Row[]> {
  return ((await query) as object[]).map(Object.values).map(([name, value]) => ({ name, value }));
}

/** Splits a list so that no statement passes a database's limits. */
function batches<Item>(items: readonly Item[], sizeOf: (item: Item) => number = () => 0): Item[][] {
  const all: Item[][] = [];
  let size = Infinity;
  for (const item of items) {
    size += sizeOf(item);
    if (size > CHARACTERS_PER_STATEMENT || all.at(-1)?.length === ROWS_PER_STATEMENT) {
      all.push([]);
      size = sizeOf(item);
    }
    all.at(-1)?.push(item);
  }
  return all;
}

/**
 * The table of parameters. Names are matched here and not in SQL, so they mean the same under any
 * collation. A row keeps the spelling that it was first given; of several, the first in order counts.
 */
export class Table {
  private readonly dialect: Dialect;

  constructor(
    private readonly knex: Knex,
    readonly name: string,
    private readonly fold: Fold,
  ) {
    this.dialect = dialectOf(knex.client);
  }

  /** Makes sure that the table can be read. It is created only if it is missing. */
  async open(create: boolean): Promise<void> {
    const probe = (): PromiseLike<unknown> => this.select(['name', 'value']).limit(1);
    try {
      await probe();
    } catch (error) {
      if (!create || !isMissingTable(error, this.dialect)) throw error;
      await this.knex
        .raw(`create table if not exists ?? ${COLUMNS[this.dialect]}`, [this.name, 'name', 'value'])
        .catch((failure: unknown) =>
          // In PostgreSQL, all but one of those who create it at once fail, "if not exists" or not.
          probe().then(undefined, () => Promise.reject(failure)),
        );
    }
  }

  /** The rows for these folded names, or all rows, by folded name. */
  async read(keys?: readonly string[]): Promise<Map<string, Row>> {
    const answers: Row[][] = [];
    if (!keys) answers.push(await rowsFrom(this.select(['name', 'value'])));
    for (const names of keys ? batches([...(await this.spellings(keys)).values()].flat()) : []) {
      answers.push(await rowsFrom(this.select(['name', 'value']).whereIn('name', names)));
    }
    const rows = answers.flat().sort(byName).reverse();
    return new Map(rows.map(({ name, value }) => [this.fold(name), { name, value }]));
  }

  /** Writes all the rows, or none. */
  async write(given: ReadonlyMap<string, Row>): Promise<void> {
    const keys = [...given.keys()];
    const known = await this.spellings(keys);
    // In order, so that two imports can't deadlock.
    const rows = [...given]
      .map(([key, row]) => ({ ...row, name: known.get(key)?.[0] ?? row.name }))
      .sort(byName);
    const all = batches(rows, ({ value }) => value?.length ?? 0);
    const added = new Map([...given].filter(([key]) => !known.has(key)));
    // SQLite compares bytes unless told otherwise, and a transaction there would lock other writers out.
    const mayClash = added.size > 0 && this.dialect !== 'sqlite';
    await this.together(all.length > 1 || mayClash, async (knex) => {
      for (const batch of all) await knex(this.name).insert(batch).onConflict('name').merge(['value']);
      if (mayClash) await this.checkAdded(added, knex);
    });
    // Concurrent writers that added the same name in different letter case have each made a row.
    await this.delete([...(await this.spellings(keys)).values()].flatMap((names) => names.slice(1)));
  }

  /** Removes these folded names, or all. Answers how many there were. */
  async remove(keys?: readonly string[]): Promise<number> {
    const known = await this.spellings(keys);
    await (keys ? this.delete([...known.values()].flat()) : this.knex(this.name).del());
    return known.size;
  }

  private delete(names: readonly string[]): Promise<void> {
    const all = batches(names);
    return this.together(all.length > 1, async (knex) => {
      for (const batch of all) await knex(this.name).whereIn('name', batch).del();
    });
  }

  private together(isSeveral: boolean, statements: (knex: Knex) => Promise<void>): Promise<void> {
    return isSeveral ? this.knex.transaction(statements) : statements(this.knex);
  }

  /** In a table that the app made, the collation may take a new name for another, whose value it replaces. */
  private async checkAdded(added: ReadonlyMap<string, Row>, trx: Knex): Promise<void> {
    const present = await this.spellings([...added.keys()], trx);
    for (const [key, { name }] of added) {
      if (present.has(key)) continue;
      throw new Error(
        `The table "${this.name}" can't tell "${name}" from another name. Give its name column a binary collation`,
      );
    }
  }

  /** How the table spells these folded names, or all. */
  private async spellings(
    keys: readonly string[] | undefined,
    knex = this.knex,
  ): Promise<Map<string, string[]>> {
    const wanted = keys && new Set(keys);
    const spellings = new Map<string, string[]>();
    for (const { name } of (await rowsFrom(this.select(['name'], knex))).sort(byName)) {
      const key = this.fold(name);
      if (wanted?.has(key) !== false) spellings.set(key, [...(spellings.get(key) ?? []), name]);
    }
    return spellings;
  }

  private select(columns: string[], knex = this.knex): Knex.QueryBuilder {
    const query: Knex.QueryBuilder & { noCache?: () => Knex.QueryBuilder } = knex(this.name).select(columns);
    if (this.dialect === 'mysql') query.options(PLAIN_ROWS);
    // The knex may have a query cache, and the caller may be inside `db.cache()`.
    return query.noCache?.() ?? query;
  }
}
