import { createHash } from 'node:crypto';
import type { EventEmitter } from 'node:events';
import { asOwnStatement, isOwnStatement, processWide, type Scope, tick } from '@x/cache-core/internal';
import { noteTrackedDatabase } from '@x/cache-core/internal/web';
import { inThisContext, type Method } from '../hooks.js';
import { addMethods } from '../methods.js';
import type { TrackerOptions } from '../options.js';
import { Call, type TrackedClient } from './call.js';
import type { CollectionInfo } from './catalogue.js';
import { trackCursor } from './cursors.js';
import {
  ADMIN_METHODS,
  BULK_EXECUTE,
  CLIENT_BULK_WRITE,
  COLLECTION_METHODS,
  DATABASE_METHODS,
  type MethodFacts,
  type Options,
} from './methods.js';
import type { Namespace } from './operation.js';
import { around, patchClassOf } from './patching.js';
import { MongoTracker } from './tracker.js';
import { registerValueTypes } from './value-types.js';

/** What the hooks rely on in a `MongoClient`. `s` and `topology` are outside its types. */
export interface MongoClient extends EventEmitter {
  db: Method;
  bulkWrite?: Method;
  readonly s: {
    readonly url: string;
    readonly options?: { readonly driverInfo?: { readonly name?: string } };
  };
  readonly topology?: {
    isConnected(): boolean;
    readonly description?: {
      readonly type: string;
      readonly servers: Map<string, { readonly type: string }>;
    };
  };
}

interface Db {
  readonly databaseName: string;
  collection(name: string): object;
  admin(): object;
  listCollections(filter: object): { toArray(): Promise<CollectionInfo[]> };
  /** From version 6 on. Before, `s` has the client, and in version 3 only its topology. */
  readonly client?: object;
  readonly s: { readonly client?: object; readonly topology?: object };
}

/** A collection, or what `admin()` gives. */
interface OfDb {
  readonly collectionName: string;
  readonly s: { readonly db: Db };
}

const hooks = processWide('tracked-mongo-clients', () => new WeakMap<object, ClientHook>());

function hookOf({ client, s }: Db): ClientHook | undefined {
  const hook = isOwnStatement() ? undefined : hooks.get(client ?? s.client ?? (s.topology as object));
  return hook?.tracker.isOn ? hook : undefined;
}

const namespaceOf = ({ s, collectionName }: OfDb): Namespace => ({
  db: s.db.databaseName,
  name: collectionName,
});

function perform<On>(
  target: object,
  method: Method,
  args: unknown[],
  facts: MethodFacts<On>,
  call: Call<On>,
): unknown {
  if (!facts.isCursor) return around(target, method, args, call.start(), facts.firstCallback);
  const track = (cursor: object | undefined): unknown => cursor && trackCursor(cursor, call as Call);
  // Version 3 gives the cursor to a callback, if there is one.
  const callback = args.at(-1);
  if (typeof callback === 'function')
    args[args.length - 1] = inThisContext(
      (error: unknown, cursor?: object) => callback(error, track(cursor)) as unknown,
    );
  return track(method.apply(target, args) as object | undefined);
}

function wrappersFor<Target extends object, On>(
  methods: Record<string, MethodFacts<On>>,
  dbOf: (target: Target) => Db,
  onOf: (target: Target) => On,
): [string, (method: Method) => Method][] {
  return Object.entries(methods).map(([name, facts]) => [
    name,
    (method) =>
      function (this: Target, ...args) {
        const hook = hookOf(dbOf(this));
        if (!hook) return method.apply(this, args) as unknown;
        return perform(this, method, args, facts, new Call(hook, facts, onOf(this), this, [...args]));
      },
  ]);
}

/** Wraps `initializeOrderedBulkOp` or its twin, whose builder writes when it is executed. */
const trackingBulk = (initialize: Method): Method =>
  function (this: OfDb, options?: Options) {
    const bulk = initialize.call(this, options) as { execute: Method; s: Options };
    const hook = hookOf(this.s.db);
    if (!hook) return bulk;
    const { execute } = bulk;
    bulk.execute = (...args) => {
      const call = new Call(
        hook,
        BULK_EXECUTE,
        { on: namespaceOf(this), state: bulk.s },
        this as object,
        args,
      );
      // Version 3 takes a write concern before the options.
      call.options = Object.assign({}, options, ...args) as Options;
      return around(bulk, execute, args, call.start());
    };
    return bulk;
  };

function patchClasses(db: Db): void {
  const ofDb = ({ s }: OfDb): Db => s.db;
  patchClassOf(db, () => {
    patchClassOf(db.admin(), () => wrappersFor(ADMIN_METHODS, ofDb, () => 'admin'));
    patchClassOf(db.collection('any'), () => [
      ...wrappersFor(COLLECTION_METHODS, ofDb, namespaceOf),
      ['initializeOrderedBulkOp', trackingBulk],
      ['initializeUnorderedBulkOp', trackingBulk],
    ]);
    return wrappersFor(
      DATABASE_METHODS,
      (self: Db) => self,
      (self) => self.databaseName,
    );
  });
}

class ClientHook implements TrackedClient {
  tracker: MongoTracker;
  private readonly openDb: (name?: string, options?: object) => Db;
  /** Mongoose opens its database as soon as the client has connected. */
  private hasOpenedDb: boolean;
  /** Set in the turn of the event loop in which Mongoose may send what it has buffered: when that turn began. */
  private replayingSince: number | undefined;

  constructor(
    private readonly client: MongoClient,
    options: TrackerOptions,
  ) {
    this.openDb = client.db.bind(client);
    this.tracker = this.trackerFor(options);
    this.hasOpenedDb = client.topology?.isConnected() === true;
    if (this.hasOpenedDb && this.isMongooses) this.storeNothingUnderWay();
  }

  get singleServer(): { readonly type: string } | undefined {
    const { type, servers } = this.client.topology?.description ?? {};
    return type === 'Single' ? servers?.values().next().value : undefined;
  }

  private get isMongooses(): boolean {
    return /mongoose/i.test(this.client.s.options?.driverInfo?.name ?? '');
  }

  /** The first options hold, unless their cache has been closed. */
  trackAgain(options: TrackerOptions): void {
    if (this.tracker.core.closing.aborted) this.tracker = this.trackerFor(options);
    registerValueTypes(this.client, this.tracker.core.types);
    // Version 3 opens no database before it has connected. `db()` then does the rest.
    if (this.client.topology || !('isConnected' in this.client)) this.adopt(this.openDb());
  }

  db(name?: string, options?: object): Db {
    const db = this.openDb(name, options);
    if (!this.hasOpenedDb) this.expectReplay();
    this.hasOpenedDb = true;
    this.adopt(db);
    noteTrackedDatabase(db, () => this.identity(db.databaseName));
    return db;
  }

  /** The URL without its password, which would make the identity differ after a rotation. */
  identity(db = ''): string {
    const url = this.client.s.url.replace(/(\/\/[^:/@]*):[^@/]*@/, '$1@');
    const { username } = (this.client.s.options as { credentials?: Options } | undefined)?.credentials ?? {};
    return createHash('sha256')
      .update(JSON.stringify([url, username, db]))
      .digest('base64url');
  }

  /** Mongoose buffers calls while it is not connected, and sends them as soon as it is. */
  expectReplay(): void {
    if (this.replayingSince !== undefined) return;
    this.replayingSince = tick();
    setImmediate(() => (this.replayingSince = undefined));
  }

  beforeRead(scope: Scope | undefined): void {
    const { replayingSince } = this;
    if (replayingSince !== undefined && (!scope || (this.isMongooses && scope.since < replayingSince)))
      this.storeNothingUnderWay();
  }

  /**
   * A buffered call is sent in the async context of whoever connected, so it can't be told which computation
   * made it. This process's history is told of a flush that never happened: entries stay valid, but what is
   * being computed now fails validation.
   */
  private storeNothingUnderWay(): void {
    const { tagVersions, keys } = this.tracker.core;
    tagVersions.history.record([keys.root], []);
  }

  private adopt(db: Db): void {
    if (db.s.topology) hooks.set(db.s.topology, this);
    patchClasses(db);
  }

  private trackerFor(options: TrackerOptions): MongoTracker {
    return new MongoTracker(options, async (db, name) => {
      const [info] = await asOwnStatement(() => this.openDb(db).listCollections({ name }).toArray());
      return info;
    });
  }
}

export function trackClient(client: MongoClient, options: TrackerOptions): void {
  const known = hooks.get(client);
  const hook = known ?? new ClientHook(client, options);
  hook.trackAgain(options);
  if (known) return;
  hooks.set(client, hook);
  const { bulkWrite } = client;
  client.db = (name?: string, dbOptions?: object) => hook.db(name, dbOptions);
  if (bulkWrite && hook.tracker.isOn)
    client.bulkWrite = (...args) =>
      around(
        client,
        bulkWrite,
        args,
        new Call(hook, CLIENT_BULK_WRITE, undefined, client as object, args).start(),
      );
  for (const event of ['serverDescriptionChanged', 'topologyDescriptionChanged'])
    client.on(event, () => hook.expectReplay());
  addMethods(client, (changed) => hook.tracker.invalidator.report(changed));
  noteTrackedDatabase(client, () => hook.identity());
}
