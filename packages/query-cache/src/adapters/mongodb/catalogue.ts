import { all, asError, type Core, type MaybePromise, type Scope, then } from '@x/cache-core/internal';
import { DatabaseTags } from '../../schema/database.js';
import type { Documents, Operation } from './operation.js';
import { aggregation } from './pipeline.js';

/** What `listCollections` says of one name. */
export interface CollectionInfo {
  readonly type?: string;
  readonly options?: {
    readonly viewOn?: string;
    readonly pipeline?: unknown;
    readonly capped?: boolean;
    readonly collation?: unknown;
  };
}

type Known = Map<string, MaybePromise<CollectionInfo | 'unknown' | undefined>>;

const LIFETIME = 10 * 60_000;
/** MongoDB's own limit on views of views. */
const MOST_NESTED_VIEWS = 20;

/**
 * Knows which names of one database are views, and in which collections a document can be told by its id. It
 * asks for each name when it is first read. What it knows holds for one version of the schema's tags, which it
 * checks once for each request or outermost computation.
 */
export class Catalogue {
  readonly tags: DatabaseTags;
  private known: Known = new Map();
  private version = '';
  private expires = 0;
  private readonly checkedFor = new WeakMap<Scope, MaybePromise<Known | undefined>>();

  constructor(
    private readonly core: Core,
    private readonly db: string,
    private readonly server: DatabaseTags,
    private readonly ask: (name: string) => Promise<CollectionInfo | undefined>,
  ) {
    this.tags = new DatabaseTags(core, `mongodb:${db}`);
  }

  /** All that a read of these documents really reads. It never rejects. */
  resolve(read: Documents, { outermost }: Scope): MaybePromise<Operation[]> {
    if (!this.checkedFor.has(outermost)) {
      const checking = this.check().then((known) => {
        this.checkedFor.set(outermost, known);
        return known;
      });
      this.checkedFor.set(outermost, checking);
    }
    return then(this.checkedFor.get(outermost), (known) => this.expand(read, known, 0));
  }

  private expand(read: Documents, known: Known | undefined, depth: number): MaybePromise<Operation[]> {
    const { db, name } = read;
    if (!known || depth > MOST_NESTED_VIEWS) return [{ reads: [{ db, name }], readsAll: db }];
    return then(known.get(name) ?? this.load(name, known), (info) => {
      if (info === 'unknown') return this.expand(read, undefined, depth);
      const { viewOn, pipeline, capped, collation } = info?.options ?? {};
      // An insert into a capped collection may remove other documents.
      const hasPlainIds = !info || (info.type === 'collection' && !capped && !collation);
      const own: Operation = { reads: [hasPlainIds ? read : { db, name }] };
      if (info?.type !== 'view') return [own];
      const { reads = [], refusal } = aggregation(db, viewOn, pipeline, { collation });
      const behind = all(
        reads.map((inner) => this.expand(inner, inner.db === db ? known : undefined, depth + 1)),
      );
      return then(behind, (operations) => [own, { refusal }, ...operations.flat()]);
    });
  }

  private load(name: string, known: Known): Promise<CollectionInfo | 'unknown' | undefined> {
    const loading = this.ask(name).then(
      (info) => {
        // A name that doesn't exist yet may become a view.
        if (info) known.set(name, info);
        else known.delete(name);
        return info;
      },
      (error: unknown) => {
        if ((error as { codeName?: string }).codeName !== 'Unauthorized') known.delete(name);
        else {
          const warning = `Every write to ${this.db} invalidates all its results, since its views can't be listed. Grant listCollections: ${asError(error).message}`;
          this.core.events.warn('hidden-catalogue', warning, this.db);
        }
        return 'unknown' as const;
      },
    );
    known.set(name, loading);
    return loading;
  }

  /** Gives nothing if the store can't tell whether another process has changed the schema. */
  private async check(): Promise<Known | undefined> {
    if (Date.now() >= this.expires) [this.version, this.expires] = ['', Date.now() + LIFETIME];
    const keys = [this.tags.schema, this.server.schema];
    const version = (await this.core.tagVersions.versions(keys, this.expires).catch(() => undefined))?.join();
    if (version && version !== this.version) [this.version, this.known] = [version, new Map()];
    return version ? this.known : undefined;
  }
}
