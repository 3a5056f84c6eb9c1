import { DependencySet, type SearchPath } from '@x/cache-core/internal';
import { type TableRead, tableReadsOf, tagsOfRead } from './rows/table-reads.js';
import { rowTagsOf } from './rows/tag-names.js';
import type { Catalogue, CatalogueSnapshot } from '../schema/catalogue.js';
import { type Database, DatabaseTags, type IdentifiedDatabase } from '../schema/database.js';
import type { Layout } from '../schema/layouts.js';
import type { TableSet } from '../schema/schema.js';
import type { Mentions } from '../sql/mentions.js';
import type { TableUse } from '../sql/recogniser/conditions.js';
import type { BoundSql, Recognise } from '../sql/recogniser/recognise.js';
import type { Select } from '../sql/recogniser/select.js';
import type { Script } from '../sql/script.js';

/** What a read depends on, whatever its bindings. */
interface Resolved {
  /** The tags of its databases, and of the tables that are not in `keyed`. */
  readonly dependencies: DependencySet;
  /** The tables that it depends on whole, with `*` if they aren't all known. */
  readonly whole: readonly string[];
  readonly narrowed: readonly TableRead[];
  /** Those of them whose tags depend on the bindings. */
  readonly keyed: readonly TableRead[];
}

/** The scanner takes any name for a table's. Here the tables are known, though any name may still be a call. */
const provenMentions = (mentions: Mentions, { uses }: Select): Mentions => ({
  ...mentions,
  names: uses.map(({ table }) => table),
  calls: [...mentions.calls, ...mentions.names.map(({ name }) => ({ name }))],
});

/** Finds the tags that a read depends on. */
export class ReadTags {
  private readonly resolved = new WeakMap<CatalogueSnapshot, WeakMap<Script | Select, Resolved>>();

  constructor(
    private readonly database: Database,
    private readonly catalogue: Catalogue,
    /** Without it, reads depend on whole tables. */
    private readonly recognise: Recognise | undefined,
  ) {}

  dependenciesOf(
    script: Script,
    bound: BoundSql | undefined,
    path: SearchPath,
    identified: IdentifiedDatabase,
  ): DependencySet[] {
    const { dependencies: shared, keyed } = this.remembered(script, bound, path, identified);
    if (keyed.length === 0) return [shared];
    const own = new DependencySet();
    for (const read of keyed) this.addRead(own, read, bound?.bindings ?? [], identified);
    return [shared, own];
  }

  /** The same tags, as a user reads them. */
  async namesOf(script: Script, bound: BoundSql, options: { load: boolean }): Promise<string[]> {
    const identified = await this.database.identify();
    await this.catalogue.current(options);
    const { whole, narrowed } = this.remembered(script, bound, identified.searchPath, identified);
    const names = narrowed.flatMap((read) =>
      (tagsOfRead(read, bound.bindings ?? []) ?? ['.*']).map((name) => read.layout.table + name),
    );
    return [...new Set([...whole.map((id) => (id === '*' ? id : `${id}.*`)), ...names])].sort();
  }

  private addRead(
    dependencies: DependencySet,
    read: TableRead,
    bindings: readonly unknown[],
    { tags }: IdentifiedDatabase,
  ): void {
    const { core } = this.database;
    const names = tagsOfRead(read, bindings);
    if (names) dependencies.addRowTags(core, rowTagsOf(tags, read.layout, names));
    else dependencies.addTag(core, tags.table(read.layout.table));
  }

  private remembered(
    script: Script,
    bound: BoundSql | undefined,
    path: SearchPath,
    identified: IdentifiedDatabase,
  ): Resolved {
    const snapshot = this.catalogue.unchecked;
    const statement = bound && this.recognise?.(bound);
    const select = statement?.verb === 'select' ? statement : undefined;
    if (!snapshot || path !== identified.searchPath)
      return this.resolve(script, select, path, identified, snapshot);
    let known = this.resolved.get(snapshot);
    if (!known) this.resolved.set(snapshot, (known = new WeakMap()));
    let resolved = known.get(select ?? script);
    if (!resolved)
      known.set(select ?? script, (resolved = this.resolve(script, select, path, identified, snapshot)));
    return resolved;
  }

  private resolve(
    { statements }: Script,
    select: Select | undefined,
    path: SearchPath,
    identified: IdentifiedDatabase,
    snapshot: CatalogueSnapshot | undefined,
  ): Resolved {
    const tableSets = statements
      .filter(({ reads }) => reads)
      .map(({ mentions }) =>
        snapshot?.schema.readBy(select ? provenMentions(mentions, select) : mentions, path),
      );
    const layouts = new Map<TableUse, Layout>();
    // The same table may also be named in a way that could mean several.
    const unsure = new Set<string>();
    for (const use of select?.uses ?? []) {
      const layout = snapshot?.schema.layoutOf(use.table, path);
      if (layout) layouts.set(use, layout);
      else unsure.add(use.table.name);
    }
    const narrowed = (select ? tableReadsOf(select, layouts) : []).filter(
      ({ layout: { table } }) =>
        !tableSets.some((set) => set?.indirect?.has(table)) &&
        ![...unsure].some((name) => table.endsWith(`.${name}`)),
    );
    const whole = tableSets
      .flatMap((set) => [...(set?.tables ?? [])])
      .filter((id) => !narrowed.some(({ layout }) => layout.table === id));
    const dependencies = this.databaseTags(tableSets, identified, snapshot);
    for (const id of whole) dependencies.addTag(this.database.core, identified.tags.table(id));
    for (const read of narrowed) if (read.keys.length === 0) this.addRead(dependencies, read, [], identified);
    return {
      dependencies,
      narrowed,
      keyed: narrowed.filter(({ keys }) => keys.length > 0),
      whole: tableSets.every((set) => set?.unknown === false) ? whole : ['*', ...whole],
    };
  }

  /** The tags by which a schema change, or a write that can't be followed, reaches a read. */
  private databaseTags(
    tableSets: readonly (TableSet | undefined)[],
    { tags }: IdentifiedDatabase,
    snapshot: CatalogueSnapshot | undefined,
  ): DependencySet {
    const { core } = this.database;
    const dependencies = new DependencySet();
    const add = (key: string | undefined): void => {
      if (key) dependencies.addTag(core, key, snapshot?.versions.get(key));
    };
    const databases = [tags];
    for (const affected of tableSets) {
      const reached =
        tags.server && snapshot ? this.databasesOf([...(affected?.tables ?? [])], snapshot) : [];
      databases.push(...reached);
      if (!affected || affected.unknown)
        for (const each of [tags, tags.server, ...reached]) add(each?.everyWrite);
      if (affected?.hiddenCascade) add(tags.hiddenCascade);
    }
    add(tags.server?.everyRead);
    for (const { everyRead } of databases) add(everyRead);
    if (snapshot?.versions.size)
      for (const key of [core.keys.root, ...databases.map(({ schema }) => schema)]) add(key);
    return dependencies;
  }

  /** The tags of the MySQL databases that hold these tables. */
  private databasesOf(tables: readonly string[], { databases }: CatalogueSnapshot): DatabaseTags[] {
    const holders = new Set(tables.map((id) => `mysql:${id.split('.')[0]}`));
    return databases
      .filter((name) => holders.has(name.toLowerCase()))
      .map((name) => new DatabaseTags(this.database.core, name));
  }
}
