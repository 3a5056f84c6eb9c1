import { type Dialect, dialectOf } from '@x/cache-core/internal';
import type { Knex } from 'knex';
import { byName, type Fold, LONGEST_NAME } from './names.js';
import type { Row } from './rows.js';

const COLUMNS: Readonly<Record<Dialect, string>> = {
  postgres: `(name varchar(${LONGEST_NAME}) not null primary key, value text)`,
  mysql: `(name varchar(${LONGEST_NAME}) not null primary key, value mediumtext) engine = InnoDB
    character set utf8mb4 collate utf8mb4_bin`,
  sqlite: '(name text not null primary key, value text)',
};
const ROWS_PER_STATEMENT = 100;
const CHARACTERS_PER_STATEMENT = 1024 * 1024;

function isMissingTable(error: unknown, dialect: Dialect): boolean {
  const { code, message } = Object(error) as { code?: string; message?: string };
  return dialect === 'sqlite'
    ? /no such table/.test(message ?? '')
    : code === '42P01' || code === 'ER_NO_SUCH_TABLE';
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
    const probe = (): PromiseLike<unknown> => this.select('name', 'value').limit(1);
    try {
      await probe();
    } catch (error) {
      if (!create || !isMissingTable(error, this.dialect)) throw error;
      await this.knex
        .raw(`create table if not exists ?? ${COLUMNS[this.dialect]}`, [this.name])
        .catch((failure: unknown) =>
          // In PostgreSQL, all but one of those who create it at once fail, "if not exists" or not.
          probe().then(undefined, () => Promise.reject(failure)),
        );
    }
  }

  /** The rows for these folded names, or all rows, by folded name. */
  async read(keys?: readonly string[]): Promise<Map<string, Row>> {
    const answers: Row[][] = [];
    if (!keys) answers.push(await this.select('name', 'value'));
    for (const names of keys ? batches([...(await this.spellings(keys)).values()].flat()) : []) {
      answers.push(await this.select('name', 'value').whereIn('name', names));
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
    await this.together(
      batches(rows, ({ value }) => value?.length ?? 0),
      (table, batch) => table.insert(batch).onConflict('name').merge(['value']),
    );
    // Writers that gave a new name at once, each in its own spelling, have each made a row.
    await this.delete([...(await this.spellings(keys)).values()].flatMap((names) => names.slice(1)));
  }

  /** Removes these folded names, or all. Answers how many there were. */
  async remove(keys?: readonly string[]): Promise<number> {
    const known = await this.spellings(keys);
    await (keys ? this.delete([...known.values()].flat()) : this.knex(this.name).del());
    return known.size;
  }

  private delete(names: readonly string[]): Promise<void> {
    return this.together(batches(names), (table, batch) => table.whereIn('name', batch).del());
  }

  private async together<Batch>(
    all: readonly Batch[],
    run: (table: Knex.QueryBuilder, batch: Batch) => PromiseLike<unknown>,
  ): Promise<void> {
    const runAll = async (knex: Knex): Promise<void> => {
      for (const batch of all) await run(knex(this.name), batch);
    };
    await (all.length > 1 ? this.knex.transaction(runAll) : runAll(this.knex));
  }

  /** How the table spells these folded names, or all. */
  private async spellings(keys: readonly string[] | undefined): Promise<Map<string, string[]>> {
    const wanted = keys && new Set(keys);
    const spellings = new Map<string, string[]>();
    for (const { name } of ((await this.select('name')) as Row[]).sort(byName)) {
      const key = this.fold(name);
      if (wanted?.has(key) !== false) spellings.set(key, [...(spellings.get(key) ?? []), name]);
    }
    return spellings;
  }

  private select(...columns: string[]): Knex.QueryBuilder {
    const query: Knex.QueryBuilder & { noCache?: () => Knex.QueryBuilder } = this.knex(this.name).select(
      columns,
    );
    // The knex may have a query cache, and the caller may be inside `db.cache()`.
    return query.noCache?.() ?? query;
  }
}
