import { type Core, generationKey, type MaybePromise, type RowTags } from '@x/cache-core/internal';
import type { DatabaseTags } from '../../schema/database.js';
import type { TrackerOptions } from '../options.js';
import { mergeIds } from './ids.js';
import type { Change, Namespace } from './operation.js';

export function documentTags(tags: DatabaseTags, name: string, ids: ReadonlySet<string>): RowTags {
  return {
    generation: generationKey(tags.table(name), '_id'),
    tags: Array.from(ids, (id) => tags.part(`${name}[_id=${id}]`, 'row')),
  };
}

/** The changes of a call or a transaction. Those of one collection add up, so they take bounded memory. */
export class Changes {
  private readonly merged = new Map<string, Change>();

  constructor(changes: Iterable<Change> = []) {
    this.add(changes);
  }

  add(changes: Iterable<Change>): void {
    for (const change of changes) {
      const key = `${change.kind} ${change.db}.${'name' in change ? change.name : ''}`;
      const earlier = this.merged.get(key);
      const addsUp = earlier?.kind === 'documents' && change.kind === 'documents';
      this.merged.set(key, addsUp ? { ...change, ids: mergeIds(earlier.ids, change.ids) } : change);
    }
  }

  [Symbol.iterator](): Iterator<Change> {
    return this.merged.values();
  }
}

const isNamed = (declared: string, { db, name }: Namespace): boolean =>
  declared === name || declared === `${db}.${name}`;

/** Turns changes into tags, and invalidates them. */
export class Invalidator {
  constructor(
    private readonly core: Core,
    private readonly options: TrackerOptions,
    /** Its tags stand for every database. */
    private readonly server: DatabaseTags,
    private readonly tagsOf: (db: string) => DatabaseTags,
  ) {}

  /** Rejects if the store fails. */
  invalidate(changes: Changes): MaybePromise<void> {
    const { server } = this;
    const [keys, shown, rows] = [new Set<string>(), new Set<string>(), [] as RowTags[]];
    for (const change of this.asDeclared(changes)) {
      const tags = change.kind === 'anything' && change.db === 'admin' ? server : this.tagsOf(change.db);
      keys.add(tags.everyWrite);
      if (change.kind === 'anything' || change.kind === 'definition') keys.add(tags.schema);
      if (change.kind === 'anything') {
        keys.add(tags.everyRead);
        shown.add('table:*');
      }
      if (!('name' in change)) continue;
      shown.add(`table:${change.db}.${change.name}`);
      if (change.kind === 'documents' && change.ids && this.options.granularity !== 'table')
        rows.push(documentTags(tags, change.name, change.ids));
      else keys.add(tags.table(change.name));
    }
    return keys.size === 0
      ? undefined
      : this.core.invalidate({ tags: [...keys], rows }, { tags: [...shown] });
  }

  /** A name without a database means that collection in every one. A collection's name may have dots too. */
  async report(changed: readonly string[] | 'schema'): Promise<void> {
    const { core, server } = this;
    if (changed === 'schema')
      return core.invalidate({ tags: [server.schema, server.everyRead] }, { tags: ['table:*'] });
    const keys = changed.flatMap((given) => {
      const [db = '', ...name] = given.split('.');
      return [server.table(given), ...(name.length > 0 ? [this.tagsOf(db).table(name.join('.'))] : [])];
    });
    await core.invalidate(
      { tags: [server.everyWrite, ...keys] },
      { tags: changed.map((name) => `table:${name}`) },
    );
  }

  /** Applies the `triggers` and `ignoreTables` options. */
  private asDeclared(changes: Changes): Change[] {
    const { triggers = {}, ignoreTables = [] } = this.options;
    const unfired = new Map(Object.entries(triggers));
    const reached = [...changes];
    for (const change of reached) {
      for (const [table, written] of unfired) {
        if (change.kind !== 'documents' || !isNamed(table, change)) continue;
        unfired.delete(table);
        const { db } = change;
        for (const name of written)
          reached.push({
            kind: 'documents',
            db,
            name: name.startsWith(`${db}.`) ? name.slice(db.length + 1) : name,
          });
      }
    }
    return [...new Changes(reached)].filter(
      (change) => change.kind !== 'documents' || !ignoreTables.some((table) => isNamed(table, change)),
    );
  }
}
