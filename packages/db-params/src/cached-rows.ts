import {
  asError,
  type Core,
  currentScope,
  dependOn,
  getOrSet,
  type MaybePromise,
  type Policy,
  type PoolIdentity,
  refreshWatermarks,
  runDetached,
  Scope,
  structuredCodec,
  then,
  ValueRepository,
} from '@x/cache-core/internal';
import type { Row } from './rows.js';
import type { Table } from './table.js';

/** A parameter's row, or `null` if there is none. Absence is cached too. */
type Entry = { readonly row: Row | null };

const FORMAT = 1;
const FILLED_AT_ONCE = 50;

/** Caches rows. Each has its own tag, and whatever reads the row depends on that tag. */
export class CachedRows {
  private readonly repository: ValueRepository;
  /** Every row depends on it. */
  private readonly tableTag: string;
  /** Whatever read all the rows depends on it, and every change invalidates it. */
  private readonly listTag: string;

  constructor(
    private readonly core: Core,
    private readonly table: Table,
    private readonly database: { readonly name: string; readonly identity: PoolIdentity },
    private readonly policy: Policy,
    /** Part of the key. It separates instances that fold case differently, or that must not share entries. */
    private readonly reader: string,
  ) {
    this.repository = new ValueRepository(core, 'query', structuredCodec(core.records.onHeap));
    this.tableTag = this.tag('params');
    this.listTag = this.tag('param-list');
    core.namedTags.add(this);
  }

  /** What a change to `param:title`, or to `param:*`, would invalidate. */
  tagsNamed(name: string): string[] {
    if (!name.startsWith('param:')) return [];
    return this.tagsOf(name === 'param:*' ? undefined : [name.slice('param:'.length)]);
  }

  /** `key` is the case-folded name. */
  get(key: string): MaybePromise<Row | undefined> {
    return this.getOrLoad(key, async () => (await this.table.read([key])).get(key));
  }

  /** Reads these rows, or all, from the table now, and brings the cache into line with it. */
  async reload(keys: readonly string[] | undefined, also: readonly string[] = []): Promise<Map<string, Row>> {
    const { core } = this;
    const parent = currentScope();
    dependOn(
      core,
      [this.tableTag, ...(keys?.map((key) => this.tag('param', key)) ?? [this.listTag])],
      'query',
    );
    if (!parent) await refreshWatermarks(core.tagVersions);
    // One scope for the read and for the entries made from it, so that a change in between is noticed.
    const scope = new Scope({ kind: 'query', cache: core, parent });
    try {
      return await scope.run(async () => {
        const rows = await this.table.read(keys);
        const filled = keys ?? [...new Set([...rows.keys(), ...also])];
        for (let start = 0; start < filled.length; start += FILLED_AT_ONCE) {
          await Promise.all(
            filled.slice(start, start + FILLED_AT_ONCE).map((key) => this.fill(key, rows.get(key), scope)),
          );
        }
        return rows;
      });
    } finally {
      scope.close();
    }
  }

  /** Runs a write to these rows, or to all, and invalidates whatever read them. */
  async changing<T>(keys: readonly string[] | undefined, write: () => Promise<T>): Promise<T> {
    try {
      // Detached, so that the caller's entry doesn't depend on what the write reads.
      return await runDetached(write);
    } finally {
      // After an error too: a write whose answer was lost may have taken effect.
      await this.invalidate(keys);
    }
  }

  private async fill(key: string, row: Row | undefined, read: Scope): Promise<void> {
    const cached = await runDetached(() =>
      this.getOrLoad(key, () => {
        // With a query cache on the knex, the read depends on the table as well.
        currentScope()?.absorb(read.dependencies, 'query');
        return row;
      }),
    );
    // The cached row differs, so the table was edited directly.
    if (cached?.value !== row?.value) await this.invalidate([key]);
  }

  private getOrLoad(key: string, load: () => MaybePromise<Row | undefined>): MaybePromise<Row | undefined> {
    const { core, table, policy } = this;
    const { identity } = this.database;
    const read = async (): Promise<Entry> => {
      dependOn(core, [this.tableTag, this.tag('param', key)], 'query');
      return { row: (await load()) ?? null };
    };
    const entry = then(identity.current(), (known) => {
      if (known.key === undefined) {
        const warning = `No parameter is cached, since it can't be told whose rows a connection gives: ${known.problem}`;
        core.events.warn('unknown-identity', warning);
      }
      if (known.key === undefined || identity.changedSettings()) return read();
      // With settings that can't be asked for, only this pool is sure to see the same rows.
      const owner = known.opaque?.length ? `${known.key}/${identity.id}` : known.key;
      let fresh: Entry | undefined;
      const found = getOrSet(this.repository, {
        key: `${table.name}: ${key}`,
        entryKey: core.keys.entry(
          'query',
          `param/${FORMAT}/${owner}/${this.reader}/${JSON.stringify([table.name, key])}`,
        ),
        policy,
        loader: async () => {
          identity.expire();
          fresh = await read();
          return (await identity.current()).key === known.key ? fresh : undefined;
        },
      });
      return then(found, (stored) => stored ?? fresh ?? read());
    });
    return then(entry, (found) => (found as Entry).row ?? undefined);
  }

  /** A failure is an `error` event, since the write stands. The core tries again. */
  private async invalidate(keys: readonly string[] | undefined): Promise<void> {
    await this.core
      .invalidate({ tags: this.tagsOf(keys) }, { tags: (keys ?? ['*']).map((key) => `param:${key}`) })
      .catch((thrown: unknown) => {
        const cause = asError(thrown);
        const message = `The invalidation of a parameter failed, and will be tried again: ${cause.message}`;
        this.core.events.error(new Error(message, { cause }));
      });
  }

  private tagsOf(keys: readonly string[] | undefined): string[] {
    return keys ? [this.listTag, ...keys.map((key) => this.tag('param', key))] : [this.tableTag];
  }

  // However a process spells the table and folds names, its tags are the same.
  private tag(kind: string, key = ''): string {
    const table = this.table.name.split('.').at(-1) as string;
    return this.core.keys.ownTag(kind, `${this.database.name}/${`${table}/${key}`.toLowerCase()}`);
  }
}
