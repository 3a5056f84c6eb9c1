import { isObject, type Refusal } from '@x/cache-core/internal';
import { wordsOf } from '../../sql/words.js';
import { type FilterOptions, pinnedIds } from './ids.js';
import { type Change, type Documents, type Namespace, type Operation, untracked } from './operation.js';

/** The stages whose output follows from their input alone. */
const PURE = wordsOf(`$addFields $bucket $bucketAuto $count $densify $documents $fill $geoNear $group $limit
  $match $project $redact $replaceRoot $replaceWith $sample $set $setWindowFields $skip $sort $sortByCount
  $unset $unwind`);

/** A stage names a collection as text, or as `{ db, coll }`. */
function namespaceIn(given: unknown, db: string): Namespace[] {
  if (typeof given === 'string') return [{ db, name: given }];
  if (!isObject(given) || typeof given.coll !== 'string') return [];
  return [{ db: typeof given.db === 'string' ? given.db : db, name: given.coll }];
}

class PipelineReader {
  readonly reads: Documents[] = [];
  readonly changes: Change[] = [];
  refusal: Refusal | undefined;

  constructor(private readonly db: string) {}

  read(pipeline: unknown): void {
    for (const stage of Array.isArray(pipeline) ? (pipeline as unknown[]) : []) {
      const entries: [string, unknown][] =
        stage instanceof Map ? [...stage] : Object.entries(Object(stage) as object);
      for (const [name, argument] of entries) this.readStage(name, argument);
    }
  }

  private readStage(name: string, argument: unknown): void {
    const { db } = this;
    const fields = Object(argument) as Record<string, unknown>;
    if (name === '$lookup' || name === '$graphLookup' || name === '$unionWith') {
      this.reads.push(
        ...namespaceIn(fields.from ?? argument, typeof fields.db === 'string' ? fields.db : db),
      );
      this.read(fields.pipeline);
    } else if (name === '$facet') {
      for (const pipeline of Object.values(fields)) this.read(pipeline);
    } else if (name === '$out' || name === '$merge') {
      const [target] = namespaceIn(fields.into ?? argument, db);
      this.changes.push(target ? { kind: 'documents', ...target } : { kind: 'anything', db });
    } else if (!PURE.has(name)) {
      // Such as statistics, or a search index, which follows the writes with a delay.
      this.refusal = untracked(`used MongoDB's ${name}, whose result may change without a write`);
    }
  }
}

/** What an aggregation does. Without a `name` it runs on the database, and begins with no collection. */
export function aggregation(
  db: string,
  name: string | undefined,
  pipeline: unknown,
  options?: FilterOptions & { readonly out?: unknown },
): Operation {
  const reader = new PipelineReader(db);
  reader.read(pipeline);
  if (typeof options?.out === 'string') reader.read([{ $out: options.out }]);
  const { reads, changes, refusal } = reader;
  const filter = (pipeline as { $match?: unknown }[] | undefined)?.[0]?.$match;
  if (name !== undefined) reads.push({ db, name, ids: pinnedIds(filter, options) });
  return { reads, refusal, changes: changes.length > 0 ? () => changes : undefined };
}
