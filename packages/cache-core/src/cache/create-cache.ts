import type { IncomingMessage } from 'node:http';
import { constants } from 'node:os';
import { inspect, type Inspection } from '../engine/inspect.js';
import { aFunction, aName, checkOptions, checkValue, rule } from '../foundation/check.js';
import { lifetimeOf } from '../foundation/duration.js';
import { anEventName, type CacheEvents, type CacheStats, type Key } from '../foundation/events.js';
import { type MaybePromise, then } from '../foundation/maybe.js';
import { warnIgnored, warnOfSurplus } from '../foundation/surplus.js';
import { tagArguments, type Tags } from '../foundation/tags.js';
import { entryOptionsOf, type EntryArguments, type Policy, policyOf } from '../scope/policy.js';
import { currentScope } from '../scope/scope.js';
import { isPlain } from '../storage/canonical.js';
import type { Store } from '../storage/store.js';
import { memoryStore } from '../stores/memory.js';
import { type Codec, customCodec, referenceCodec, structuredCodec } from '../values/codec.js';
import { getOrSet } from '../values/get-or-set.js';
import { noteOwnDelete } from '../values/pending-writes.js';
import { Put } from '../values/put.js';
import { ValueRepository } from '../values/repository.js';
import { GlobalState } from '../values/state.js';
import type { ValueTypes } from '../values/types.js';
import type { AppRequest } from '../web/app-types.js';
import type { Cache, LoaderContext } from './cache.js';
import { Core, CORE } from './core.js';
import { CACHE_RULES, type CacheOptions } from './options.js';

const aList = rule(
  'a list',
  (value) => typeof value === 'object' && value !== null && Symbol.iterator in value,
);
const aPair = rule('a [key, value] pair', (value) => Array.isArray(value) && value.length === 2);

const TYPES_WITH_SERIALIZER =
  'createCache(): "types" does not apply to values when "serializer" is given. Use one of the two';

/**
 * Creates a cache. Every option is optional.
 *
 * @example
 * const cache = createCache();
 * const posts = await cache.getOrSet('posts', loadPosts, { duration: '5m', tags: ['posts'] });
 * await cache.invalidate('posts');
 */
export function createCache<Req extends IncomingMessage = AppRequest>(
  options: CacheOptions<Req> = {},
): Cache {
  checkOptions('createCache()', options, CACHE_RULES);
  warnOfSurplus('createCache()', arguments, 1);
  const store = options.store ?? memoryStore();
  const { serializer, types, defaultDuration = 0 } = options;
  if (serializer === false && !store.heap) {
    throw new TypeError(
      `createCache(): "serializer: false" takes a store in this process, not the ${store.name} store`,
    );
  }
  const core = new Core(store, options);
  if (options.oldestRelease === '0.2') core.tagVersions.useMirrors();
  // Later, so that the app has added its listeners.
  if (types && serializer !== undefined)
    process.nextTick(() => core.events.warn('ignored-argument', TYPES_WITH_SERIALIZER));
  return new ValueCache(core, codecFor(serializer, store, core.types), lifetimeOf(defaultDuration));
}

function codecFor(serializer: CacheOptions['serializer'], store: Store, types: ValueTypes): Codec {
  if (serializer === undefined) return structuredCodec(store.heap !== undefined, types);
  return serializer === false ? referenceCodec : customCodec(serializer);
}

function listFrom<T>(owner: string, items: Iterable<T>): T[] {
  checkValue(owner, 'the first argument', items, aList);
  return [...items];
}

class ValueCache implements Cache {
  readonly #core: Core;
  readonly #repository: ValueRepository;
  readonly #state: GlobalState;
  readonly #defaultLifetime: number;

  constructor(core: Core, codec: Codec, defaultLifetime: number) {
    this.#core = core;
    this.#repository = new ValueRepository(core, 'value', codec);
    this.#state = new GlobalState(core);
    this.#defaultLifetime = defaultLifetime;
    Object.defineProperty(this, CORE, { value: core });
    // So that a method can be passed on, or taken out by destructuring.
    const methods = this as unknown as Record<string, () => unknown>;
    for (const name of Object.getOwnPropertyNames(ValueCache.prototype)) {
      const value = methods[name]?.bind(this);
      if (name !== 'constructor')
        Object.defineProperty(this, name, { value, writable: true, configurable: true });
    }
  }

  get [Symbol.toStringTag](): string {
    return 'Cache';
  }

  async get<T>(key: Key): Promise<T | undefined> {
    warnOfSurplus('cache.get()', arguments, 1, this.#core.events);
    return then(this.#read([key]), ([value]) => value as T | undefined);
  }

  async multiGet<T>(keys: Iterable<Key>): Promise<(T | undefined)[]> {
    warnOfSurplus('cache.multiGet()', arguments, 1, this.#core.events);
    return this.#read(listFrom('cache.multiGet()', keys)) as MaybePromise<(T | undefined)[]>;
  }

  async exists(key: Key): Promise<boolean> {
    warnOfSurplus('cache.exists()', arguments, 1, this.#core.events);
    return then(this.#read([key]), ([value]) => value !== undefined);
  }

  async inspect(key: Key): Promise<Inspection | undefined> {
    warnOfSurplus('cache.inspect()', arguments, 1, this.#core.events);
    const entryKey = this.buildKey(key);
    await this.#repository.pending.settled([entryKey]);
    return inspect(this.#core, entryKey);
  }

  async getOrSet<T>(
    key: Key,
    loader: (context: LoaderContext) => T | PromiseLike<T>,
    ...options: EntryArguments
  ): Promise<T> {
    checkValue('cache.getOrSet()', 'the loader', loader, aFunction);
    return getOrSet(this.#repository, {
      key,
      entryKey: this.buildKey(key),
      policy: this.#policy('cache.getOrSet()', options),
      loader: (signal) => loader({ cache: this, signal }),
    }) as MaybePromise<T>;
  }

  async set(key: Key, value: unknown, ...options: EntryArguments): Promise<boolean> {
    return (await this.#put('cache.set()', [[key, value]], options).set()).length === 0;
  }

  async add(key: Key, value: unknown, ...options: EntryArguments): Promise<boolean> {
    return (await this.#put('cache.add()', [[key, value]], options).add()).length === 0;
  }

  async multiSet<K extends Key>(
    pairs: Iterable<readonly [K, unknown]>,
    ...options: EntryArguments
  ): Promise<K[]> {
    return this.#put('cache.multiSet()', pairs, options).set() as Promise<K[]>;
  }

  async multiAdd<K extends Key>(
    pairs: Iterable<readonly [K, unknown]>,
    ...options: EntryArguments
  ): Promise<K[]> {
    return this.#put('cache.multiAdd()', pairs, options).add() as Promise<K[]>;
  }

  async delete(key: Key): Promise<void> {
    warnOfSurplus('cache.delete()', arguments, 1, this.#core.events);
    const entryKey = this.buildKey(key);
    const scope = currentScope();
    const removal = { entries: [entryKey], tags: [this.#core.keys.readersOf(entryKey)] };
    await this.#repository.pending.run([entryKey], () => this.#core.invalidate(removal, { tags: [], key }));
    noteOwnDelete(scope, entryKey);
  }

  async invalidate(...given: Tags[]): Promise<void> {
    const tags = [...new Set(tagArguments('cache.invalidate()', given))];
    if (tags.length > 0)
      await this.#core.invalidate({ tags: tags.map((tag) => this.#core.keys.tag(tag)) }, { tags });
  }

  flush(): Promise<void> {
    // As a listener it may be given anything, so warn only of what looks like a tag, options or a callback.
    const meant: unknown = arguments[0];
    const narrows =
      typeof meant === 'string'
        ? !(meant in constants.signals)
        : meant instanceof Object && (Array.isArray(meant) || isPlain(meant));
    if (narrows || typeof meant === 'function') warnIgnored('cache.flush()', meant, this.#core.events);
    return this.#core.flush();
  }

  async getState<T>(name: string): Promise<T | undefined> {
    warnOfSurplus('cache.getState()', arguments, 1, this.#core.events);
    checkValue('cache.getState()', 'the name', name, aName);
    return this.#state.get(name) as Promise<T | undefined>;
  }

  async setState(name: string, value: unknown): Promise<void> {
    warnOfSurplus('cache.setState()', arguments, 2, this.#core.events);
    checkValue('cache.setState()', 'the name', name, aName);
    return this.#state.set(name, value);
  }

  buildKey(key: Key): string {
    return this.#core.keys.entry('value', key);
  }

  stats(): CacheStats {
    return this.#core.events.stats();
  }

  on<Name extends keyof CacheEvents>(event: Name, listener: (event: CacheEvents[Name]) => unknown): this {
    warnOfSurplus('cache.on()', arguments, 2, this.#core.events);
    checkValue('cache.on()', 'the event', event, anEventName);
    this.#core.events.on(event, listener as never);
    return this;
  }

  off<Name extends keyof CacheEvents>(event: Name, listener: (event: CacheEvents[Name]) => unknown): this {
    warnOfSurplus('cache.off()', arguments, 2, this.#core.events);
    checkValue('cache.off()', 'the event', event, anEventName);
    this.#core.events.off(event, listener as never);
    return this;
  }

  close(): Promise<void> {
    if (typeof arguments[0] === 'function') warnIgnored('cache.close()', arguments[0], this.#core.events);
    return this.#core.close();
  }

  #policy(owner: string, options: EntryArguments): Policy {
    return policyOf(entryOptionsOf(owner, options, this.#core.events), this.#defaultLifetime);
  }

  #put(owner: string, pairs: Iterable<readonly [Key, unknown]>, options: EntryArguments): Put {
    const list = listFrom(owner, pairs);
    for (const pair of list) checkValue(owner, 'each item', pair, aPair);
    return new Put(this.#repository, owner, list, this.#policy(owner, options));
  }

  #read(keys: readonly Key[]): MaybePromise<unknown[]> {
    const scope = currentScope();
    const lookups = this.#repository.look(
      keys.map((key) => this.buildKey(key)),
      scope,
    );
    return then(lookups, (results) =>
      results.map((lookup, index) => this.#repository.serveIfFresh(keys[index] as Key, lookup, scope)),
    );
  }
}
