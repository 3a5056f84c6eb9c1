import { isObject } from '@x/cache-core/internal';
import { wordsOf } from '../../sql/words.js';
import { type FilterOptions, type Ids, idsOfDocuments, pinnedIds } from './ids.js';
import { type Change, type Namespace, type Operation, untracked } from './operation.js';
import { aggregation } from './pipeline.js';

// What the driver's methods do, in every version from 3.6 on. A version lacks some of them.

export interface Options extends FilterOptions {
  readonly [name: string]: unknown;
}

export interface MethodFacts<On> {
  /** Where its options are among its arguments. */
  readonly optionsAt: number;
  readonly describe: (on: On, args: readonly unknown[], options: Options) => Operation;
  /** It runs only when the cursor that it gives is read. */
  readonly isCursor?: boolean;
  /** The functions before this argument are no callbacks. */
  readonly firstCallback?: number;
}

type Methods<On> = Record<string, MethodFacts<On>>;

function each<On>(
  names: string,
  optionsAt: number,
  describe: MethodFacts<On>['describe'],
  isCursor = false,
): Methods<On> {
  return Object.fromEntries([...wordsOf(names)].map((name) => [name, { optionsAt, describe, isCursor }]));
}

const changing = (...changes: Change[]): Operation => ({ changes: () => changes });
const documents = (on: Namespace, ids?: Ids): Change => ({ kind: 'documents', ...on, ids });
const definitions = (db: string, ...names: unknown[]): Operation =>
  changing(...names.map((name): Change => ({ kind: 'definition', db, name: String(name) })));
const inserting = (on: Namespace, given: unknown): Change => documents(on, idsOfDocuments([given].flat()));

const reading = (on: Namespace, filter: unknown, options: Options): Operation => ({
  reads: [{ ...on, ids: pinnedIds(filter, options) }],
});
const writing: MethodFacts<Namespace>['describe'] = (on, [filter], options) =>
  changing(documents(on, pinnedIds(filter, options)));
const readingAndWriting: MethodFacts<Namespace>['describe'] = (on, args, options) => ({
  ...reading(on, args[0], options),
  ...writing(on, args, options),
});

/** One step of a bulk write, which has a `document` or a `filter`. */
function bulkStep(on: Namespace, step: unknown, shared: Options): Change {
  const { document, filter, ...options } = Object(step) as Options;
  return document ? inserting(on, document) : documents(on, pinnedIds(filter, { ...shared, ...options }));
}

export const COLLECTION_METHODS: Methods<Namespace> = {
  ...each<Namespace>(
    'find',
    1,
    (on, [filter], options) =>
      options.tailable ? { refusal: untracked('read a tailable cursor') } : reading(on, filter, options),
    true,
  ),
  ...each<Namespace>(
    'aggregate',
    1,
    ({ db, name }, args, options) =>
      // Version 3 also takes the stages as separate arguments.
      aggregation(db, name, Array.isArray(args[0]) ? args[0] : args.filter(isObject), options),
    true,
  ),
  ...each<Namespace>('findOne countDocuments count', 1, (on, [filter], options) =>
    reading(on, filter, options),
  ),
  ...each<Namespace>('distinct', 2, (on, [, filter], options) => reading(on, filter, options)),
  ...each<Namespace>('estimatedDocumentCount group geoHaystackSearch', 0, (on) => ({ reads: [on] })),
  ...each<Namespace>('indexes indexExists indexInformation isCapped options stats', 0, ({ db }) => ({
    readsAll: db,
  })),
  ...each<Namespace>('listIndexes', 0, ({ db }) => ({ readsAll: db }), true),

  ...each<Namespace>('insertOne insertMany insert save', 1, (on, [given]) => {
    // Copied, since the app may empty its list for the next batch before the answer.
    const list = [given].flat();
    return { changes: () => [inserting(on, list)] };
  }),
  ...each('updateOne updateMany replaceOne update', 2, writing),
  ...each('deleteOne deleteMany remove removeOne removeMany', 1, writing),
  ...each('findOneAndUpdate findOneAndReplace findAndRemove', 2, readingAndWriting),
  ...each('findOneAndDelete', 1, readingAndWriting),
  ...each('findAndModify _findAndModify', 3, readingAndWriting),
  ...each<Namespace>('bulkWrite', 1, (on, [given], options) => {
    const steps = [given].flat().map((step): unknown => Object.values(Object(step) as object)[0]);
    return { changes: () => steps.map((step) => bulkStep(on, step, options)) };
  }),
  mapReduce: {
    optionsAt: 2,
    firstCallback: 2,
    describe: (on, _, { out }) =>
      isObject(out) && out.inline ? { reads: [on] } : changing({ kind: 'anything', db: 'admin' }),
  },

  ...each<Namespace>('createIndex createIndexes ensureIndex dropIndex dropIndexes', 1, ({ db }) =>
    changing({ kind: 'indexes', db }),
  ),
  ...each<Namespace>('drop', 0, ({ db, name }) => definitions(db, name)),
  ...each<Namespace>('rename', 1, ({ db, name }, [newName]) => definitions(db, name, newName)),
};

const INSPECTIONS = wordsOf(`buildinfo collstats connectionstatus count currentop datasize dbstats distinct
  endsessions explain find getcmdlineopts getlog getmore getparameter hello hostinfo ismaster killcursors
  listcollections listcommands listindexes ping replsetgetconfig replsetgetstatus rolesinfo
  serverstatus top usersinfo validate whatsmyuri`);
const LISTS_DATABASES: Operation = { refusal: untracked("listed MongoDB's databases") };
const WRITES = wordsOf('insert update delete findandmodify');

function command(db: string, [given]: readonly unknown[]): Operation {
  const fields = (given instanceof Map ? Object.fromEntries(given) : Object(given)) as Options;
  const [verb = '', target] = Object.entries(fields)[0] ?? [];
  const name = typeof target === 'string' ? target : undefined;
  const word = verb.toLowerCase();
  if (word === 'aggregate') return aggregation(db, name, fields.pipeline, fields);
  if (word === 'listdatabases') return LISTS_DATABASES;
  if (INSPECTIONS.has(word)) return { readsAll: db };
  if (word === 'createindexes' || word === 'dropindexes') return changing({ kind: 'indexes', db });
  const change: Change = WRITES.has(word) && name ? documents({ db, name }) : { kind: 'anything', db };
  return { readsAll: db, ...changing(change) };
}

export const ADMIN_METHODS: Methods<string> = {
  ...each<string>('command', 1, (_, args) => command('admin', args)),
  ...each<string>('listDatabases', 0, () => LISTS_DATABASES),
};

export const DATABASE_METHODS: Methods<string> = {
  ...each('command', 1, command),
  ...each('runCursorCommand', 1, command, true),
  ...each<string>('executeDbAdminCommand', 1, (_, args) => command('admin', args)),
  ...each<string>(
    'aggregate',
    1,
    (db, [pipeline], options) => aggregation(db, undefined, pipeline, options),
    true,
  ),
  ...each<string>('listCollections', 1, (db) => ({ readsAll: db }), true),
  ...each<string>('collections stats indexInformation', 0, (db) => ({ readsAll: db })),
  // Mongoose makes sure of its collections at every start, which changes no result.
  ...each<string>('createCollection', 1, (db, [name], { viewOn }) =>
    viewOn ? definitions(db, name) : changing({ kind: 'indexes', db }),
  ),
  ...each<string>('createIndex ensureIndex', 2, (db) => changing({ kind: 'indexes', db })),
  ...each<string>('dropCollection', 1, (db, [name]) => definitions(db, name)),
  ...each<string>('renameCollection', 2, (db, [from, to]) => definitions(db, from, to)),
  ...each<string>('dropDatabase', 0, (db) => changing({ kind: 'anything', db })),
};

/** `MongoClient.bulkWrite`, whose steps each name their collection. */
export const CLIENT_BULK_WRITE: MethodFacts<unknown> = {
  optionsAt: 1,
  describe: (_, [steps]) => ({
    changes: () =>
      [steps].flat().map((step) => {
        const [db = '', ...name] = String((Object(step) as Options).namespace).split('.');
        return bulkStep({ db, name: name.join('.') }, step, {});
      }),
  }),
};

interface Batch {
  readonly batchType: number;
  readonly operations: readonly Options[];
}

const INSERT_BATCH = 1;

/** `execute` of the bulk builders, which keep their steps in batches. */
export const BULK_EXECUTE: MethodFacts<{ on: Namespace; state: Options }> = {
  optionsAt: 0,
  describe({ on, state }) {
    if (!Array.isArray(state.batches)) return changing(documents(on));
    const open = ['', 'Insert', 'Update', 'Remove'].map((kind) => state[`current${kind}Batch`]);
    const batches = [...(state.batches as unknown[]), ...open].filter(Boolean) as Batch[];
    const changes = batches.flatMap(({ batchType, operations }) =>
      operations.map((step) =>
        batchType === INSERT_BATCH ? inserting(on, step) : documents(on, pinnedIds(step.q, step)),
      ),
    );
    return { changes: () => changes };
  },
};
