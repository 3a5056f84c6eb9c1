import { setTimeout as pause } from 'node:timers/promises';
import { type DatabaseClient, dialectOf } from '../../dependencies/sql/client.js';
import { PLAIN_ROWS } from '../../dependencies/sql/drivers.js';
import { changeAndTell, changeRows, selectRows, type Statement } from '../../dependencies/sql/statement.js';
import { SQL_DIALECTS, type SqlDialect } from './dialects.js';
import { isContended, isDuplicate, isMissingTable } from './errors.js';

const RETRY_FOR = 5000;
const LONGEST_PAUSE = 20;

async function despiteContention<T>(statement: () => Promise<T>): Promise<T> {
  const giveUpAt = performance.now() + RETRY_FOR;
  for (let wait = 2; ; wait = Math.min(wait * 2, LONGEST_PAUSE)) {
    try {
      return await statement();
    } catch (error) {
      if (!isContended(error) || performance.now() > giveUpAt) throw error;
      await pause(wait * Math.random());
    }
  }
}

/**
 * Runs statements on a store's table, which it creates when one finds it missing. There are no
 * transactions, so a process that is killed or frozen holds no lock that others would wait for.
 */
export class Table {
  readonly dialect: SqlDialect;
  /** Quoted. */
  readonly name: string;
  private readonly indexName: string;
  private creating: Promise<void> | undefined;

  constructor(
    private readonly client: DatabaseClient,
    name: string,
  ) {
    const mark = dialectOf(client) === 'postgres' ? '"' : '`';
    const quote = (identifier: string): string => identifier.replace(/\w+/g, `${mark}$&${mark}`);
    this.dialect = SQL_DIALECTS[dialectOf(client)];
    this.name = quote(name);
    this.indexName = quote(`${name}_expires_at`);
  }

  select<Row>(sql: string, bindings: Statement['bindings'] = []): Promise<Row[]> {
    return this.run(() => selectRows<Row>(this.client, { sql, bindings, options: PLAIN_ROWS }));
  }

  /** Answers how many rows were matched. */
  change(
    sql: string,
    bindings: Statement['bindings'] = [],
    assertNotAbandoned?: () => void,
  ): Promise<number> {
    return this.run(() => changeRows(this.client, { sql, bindings }, assertNotAbandoned));
  }

  /** Answers `NaN` if the key holds no counter. */
  async addOne(key: string): Promise<number> {
    const [sql, bindings] = [this.dialect.addOne(this.name), [this.dialect.bindKey(key)]];
    if (!this.dialect.returning)
      return Number(await this.run(() => changeAndTell(this.client, { sql, bindings })));
    const [row] = await this.select<{ sum: string }>(sql, bindings);
    return Number(row?.sum);
  }

  private async run<T>(statement: () => Promise<T>): Promise<T> {
    try {
      return await despiteContention(statement);
    } catch (error) {
      if (!isMissingTable(error)) throw error;
      await (this.creating ??= this.create().finally(() => (this.creating = undefined)));
      return despiteContention(statement);
    }
  }

  private async create(): Promise<void> {
    for (const sql of this.dialect.create(this.name, this.indexName)) {
      await despiteContention(() => changeRows(this.client, { sql })).catch((error: unknown) => {
        if (!isDuplicate(error)) throw error;
      });
    }
  }
}
