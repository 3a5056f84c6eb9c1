import type { IncomingMessage } from 'node:http';
import { aFunction, aName, checkOptions, checkValue, rule } from '../foundation/check.js';
import { type Duration, lifetimeOf } from '../foundation/duration.js';
import { anEventName, type CacheEvents, type CacheStats, type Key } from '../foundation/events.js';
import { type MaybePromise, then } from '../foundation/maybe.js';
import { tagArguments, type Tags } from '../foundation/tags.js';
import { callOptions, type EntryOptions, type Policy, policyOf } from '../scope/policy.js';
import { currentScope } from '../scope/scope.js';
import type { Store } from '../storage/store.js';
import { memoryStore } from '../stores/memory.js';
import { type Codec, customCodec, referenceCodec, structuredCodec } from '../values/codec.js';
import { getOrSet } from '../values/get-or-set.js';
import { noteOwnDelete } from '../values/pending-writes.js';
import { Put } from '../values/put.js';
import { ValueRepository } from '../values/repository.js';
import { GlobalState } from '../values/state.js';
import type { AppRequest } from '../web/app-types.js';
import type { Cache, LoaderContext } from './cache.js';
import { Core, CORE } from './core.js';
import { CACHE_RULES, type CacheOptions } from './options.js';

type Options = EntryOptions | Duration | undefined;

const aList = rule(
  'a list',
  (value) => typeof value === 'object' && value !== null && Symbol.iterator in value,
);
const aPair = rule('a [key, value] pair', (value) => Array.isArray(value) && value.length === 2);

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
  const store = options.store ?? memoryStore();
  const codec = codecFor(options.serializer, store);
  return new ValueCache(new Core(store, options), codec, lifetimeOf(options.defaultDuration ?? 0));
}

function codecFor(serializer: CacheOptions['serializer'], store: Store): Codec {
  if (serializer === undefined) return structuredCodec(store.heap !== undefined);
  if (serializer !== false) return customCodec(serializer);
  if (store.heap) return referenceCodec;
  throw new TypeError(
    `createCache(): "serializer: false" takes a store in this process, not the ${store.name} store`,
  );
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

  async get<T>(key: Key): Promise<T | undefined> {
    return then(this.#read([key]), ([value]) => value as T | undefined);
  }

  async multiGet<T>(keys: Iterable<Key>): Promise<(T | undefined)[]> {
    return this.#read(listFrom('cache.multiGet()', keys)) as MaybePromise<(T | undefined)[]>;
  }

  async exists(key: Key): Promise<boolean> {
    return then(this.#read([key]), ([value]) => value !== undefined);
  }

  async getOrSet<T>(
    key: Key,
    loader: (context: LoaderContext) => T | PromiseLike<T>,
    options?: Options,
  ): Promise<T> {
    checkValue('cache.getOrSet()', 'the loader', loader, aFunction);
    return getOrSet(this.#repository, {
      key,
      entryKey: this.buildKey(key),
      policy: this.#policy('cache.getOrSet()', options),
      loader: (signal) => loader({ cache: this, signal }),
    }) as MaybePromise<T>;
  }

  async set(key: Key, value: unknown, options?: Options): Promise<boolean> {
    return (await this.#put('cache.set()', [[key, value]], options).set()).length === 0;
  }

  async add(key: Key, value: unknown, options?: Options): Promise<boolean> {
    return (await this.#put('cache.add()', [[key, value]], options).add()).length === 0;
  }

  async multiSet<K extends Key>(pairs: Iterable<readonly [K, unknown]>, options?: Options): Promise<K[]> {
    return this.#put('cache.multiSet()', pairs, options).set() as Promise<K[]>;
  }

  async multiAdd<K extends Key>(pairs: Iterable<readonly [K, unknown]>, options?: Options): Promise<K[]> {
    return this.#put('cache.multiAdd()', pairs, options).add() as Promise<K[]>;
  }

  async delete(key: Key): Promise<void> {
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
    return this.#core.flush();
  }

  async getState<T>(name: string): Promise<T | undefined> {
    checkValue('cache.getState()', 'the name', name, aName);
    return this.#state.get(name) as Promise<T | undefined>;
  }

  async setState(name: string, value: unknown): Promise<void> {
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
    checkValue('cache.on()', 'the event', event, anEventName);
    this.#core.events.on(event, listener as never);
    return this;
  }

  off<Name extends keyof CacheEvents>(event: Name, listener: (event: CacheEvents[Name]) => unknown): this {
    checkValue('cache.off()', 'the event', event, anEventName);
    this.#core.events.off(event, listener as never);
    return this;
  }

  close(): Promise<void> {
    return this.#core.close();
  }

  #policy(owner: string, options: Options): Policy {
    return policyOf(callOptions(owner, options), this.#defaultLifetime);
  }

  #put(owner: string, pairs: Iterable<readonly [Key, unknown]>, options: Options): Put {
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
