import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { setTimeout as pause } from 'node:timers/promises';
import type { Cache } from '../cache/cache.js';
import { createCache } from '../cache/create-cache.js';
import type { MaybePromise } from '../foundation/maybe.js';
import type { Store } from '../storage/store.js';

/** The parts of the contract that a store may be excused from. */
export type Topic = 'increment' | 'clear' | 'usage' | 'tooLarge' | 'expiry';

export interface Check {
  readonly name: string;
  readonly topic?: Topic;
  readonly run: (fixture: Fixture) => Promise<void>;
}

export interface Subject {
  readonly create: () => MaybePromise<Store>;
  readonly lag: number;
  readonly tooLarge: number;
}

// The contract does not test speed, so a busy machine must not turn a hit into a miss.
const GENEROUS_TIMEOUT = 30_000;

export const bytes = (text: string): Buffer => Buffer.from(text, 'latin1');

/** Compares a batch's answers. The copy makes a list from another realm, such as jest's, comparable. */
export function assertAnswers<T>(actual: readonly T[], expected: readonly T[], message?: string): void {
  assert.deepEqual([...actual], [...expected], message);
}

/** One check's stores and caches. Its keys have a prefix of their own, so the server need not be empty. */
export class Fixture {
  readonly prefix = `contract-${randomBytes(6).toString('hex')}:`;
  private readonly stores = new Set<Store>();
  private readonly caches: Cache[] = [];
  private readonly faults: Error[] = [];

  constructor(
    readonly store: Store,
    readonly subject: Subject,
  ) {
    this.stores.add(store);
  }

  key(name: string | number): string {
    return this.prefix + name;
  }

  /** The same data as another process would reach it; for a store that is not shared, the store itself. */
  async peer(): Promise<Store> {
    if ((this.store.reach ?? 'shared') !== 'shared') return this.store;
    const peer = await this.subject.create();
    this.stores.add(peer);
    return peer;
  }

  cache(store = this.store, keyPrefix = ''): Cache {
    // Without `close`, since the fixture closes its stores itself, once.
    const borrowed = new Proxy(store, {
      get(target, name): unknown {
        const member: unknown = name === 'close' ? undefined : Reflect.get(target, name);
        return typeof member === 'function' ? member.bind(target) : member;
      },
    });
    const cache = createCache({ store: borrowed, keyPrefix: this.key(keyPrefix), timeout: GENEROUS_TIMEOUT });
    this.caches.push(cache.on('error', (error) => this.faults.push(error)));
    return cache;
  }

  /** The store's optional call, which the check is about. */
  optional<Name extends Topic & keyof Store>(name: Name, store = this.store): NonNullable<Store[Name]> {
    const call = store[name];
    assert.ok(call, `The store has no ${name}(). If that is meant, give the reason in skip.${name}`);
    return call.bind(store) as NonNullable<Store[Name]>;
  }

  async put(name: string, text: string, ttl?: number): Promise<void> {
    assertAnswers(await this.store.set([{ key: this.key(name), value: bytes(text), ttl }]), [true]);
  }

  async read(name: string, store = this.store, latest = false): Promise<string | undefined> {
    const [value] = await store.get([this.key(name)], latest ? { latest } : undefined);
    assert.ok(value === undefined || Buffer.isBuffer(value), 'get() must answer a Buffer or undefined');
    return value?.toString('latin1');
  }

  async swap(name: string, from?: string, to?: string, store = this.store, ttl?: number): Promise<unknown> {
    const [expected, value] = [from, to].map((text) => (text === undefined ? undefined : bytes(text)));
    const [swapped] = await store.swap([{ key: this.key(name), expected, value, ttl }]);
    return swapped;
  }

  /** Waits until every peer must have seen what was written. */
  async settled(): Promise<void> {
    if (this.subject.lag > 0) await pause(this.subject.lag);
  }

  /** A cache turns a store's faults into misses, which must not pass for right answers. */
  assertNoFaults(): void {
    if (this.faults[0]) throw this.faults[0];
  }

  async end(): Promise<void> {
    for (const cache of this.caches) await cache.close();
    try {
      await this.store.clear?.(this.prefix);
    } finally {
      for (const store of this.stores) await store.close?.();
    }
  }
}
