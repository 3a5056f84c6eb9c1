import { inspect } from 'node:util';
import type { Engine } from '../engine/engine.js';
import { causeOfMiss } from '../engine/miss-cause.js';
import { dependenciesOf, type Found } from '../engine/reader.js';
import type { Key } from '../foundation/events.js';
import { isPending, type MaybePromise, then } from '../foundation/maybe.js';
import { entryIdOf } from '../invalidation/tag-versions.js';
import type { Payload } from '../storage/records.js';
import type { Scope } from '../scope/scope.js';
import { type Codec, packNamed } from './codec.js';
import { LossError } from './flatten.js';
import { PendingWrites } from './pending-writes.js';

/** A lookup, with the caller's own copy of the value if there is one, fresh or stale. */
export interface ValueLookup extends Found {
  readonly value: unknown;
}

const KEEP_IT_WHOLE =
  "Cache plain data instead, such as its toJSON() or an ORM's lean rows, or register the class in " +
  'createCache({ types })';

/** The values of one level: what reading, loading and writing them have in common. */
export class ValueRepository {
  readonly pending = new PendingWrites();

  constructor(
    readonly engine: Engine,
    readonly level: 'value' | 'query',
    readonly codec: Codec,
  ) {}

  /** Names an entry in a message. */
  nameOf(key: Key): string {
    const shown = inspect(key, { depth: 3, maxArrayLength: 10, maxStringLength: 200, breakLength: Infinity });
    return `the ${this.level === 'value' ? 'value' : 'result'} of ${shown}`;
  }

  /**
   * Returns `undefined`, with a warning, for a value that would not come back whole. Throws for a function in
   * plain data, or if the app's serializer does.
   */
  pack(owner: string, key: Key, value: unknown): Payload | undefined {
    try {
      return packNamed(this.codec, value, () => `${owner}: ${this.nameOf(key)}`);
    } catch (error) {
      const cause = (error as Error).cause as Error;
      // A query must work as it would without the cache.
      if (this.level === 'value' && !(cause instanceof LossError)) throw error;
      const problem = `Not stored: ${this.nameOf(key)}: ${cause.message}`;
      if (cause instanceof LossError)
        this.engine.events.warn('unserialisable', `${problem}. ${KEEP_IT_WHOLE}`, cause.className);
      else this.engine.events.warn('unserialisable', problem);
      return undefined;
    }
  }

  look(entryKeys: readonly string[], scope: Scope | undefined): MaybePromise<ValueLookup[]> {
    const found = then(this.pending.settled(entryKeys), () =>
      this.engine.reader.find(entryKeys, scope?.request),
    );
    return then(found, (results) => results.map((result) => this.unpack(result)));
  }

  lookOne(entryKey: string, scope: Scope | undefined): MaybePromise<ValueLookup> {
    const entryKeys = [entryKey];
    const writes = this.pending.settled(entryKeys);
    const found = writes
      ? writes.then(() => this.engine.reader.find(entryKeys, scope?.request))
      : this.engine.reader.find(entryKeys, scope?.request);
    return isPending(found)
      ? found.then(([only]) => this.unpack(only as Found))
      : this.unpack(found[0] as Found);
  }

  countHit(key: Key, { state }: Found): void {
    const { level } = this;
    this.engine.events.count('hit', state === 'stale' ? { level, key, stale: true } : { level, key });
  }

  /** Makes the caller's scope depend on a hit, and returns its value. */
  serve(found: ValueLookup, scope: Scope | undefined): unknown {
    this.noteRead(found, scope);
    return found.value;
  }

  /** A plain read. A miss is recorded too: what was built without the value is invalidated when it is set. */
  serveIfFresh(key: Key, lookup: ValueLookup, scope: Scope | undefined): unknown {
    if (lookup.state === 'fresh') {
      this.countHit(key, lookup);
      return this.serve(lookup, scope);
    }
    this.engine.events.count('miss', { level: this.level, key, ...causeOfMiss(lookup) });
    this.noteRead({ ...lookup, entry: undefined }, scope);
    return undefined;
  }

  private noteRead(found: Found, scope: Scope | undefined): void {
    if (!scope) return;
    const dependencies = dependenciesOf(this.engine, found);
    if (this.level === 'value') dependencies.addRead(this.engine, found.key, entryIdOf(found.slot));
    scope.absorb(dependencies, this.level);
  }

  warnTooLarge(key: Key): void {
    const name = this.nameOf(key);
    this.engine.events.warn('too-large', `The ${this.engine.storeName} store refused ${name} as too large`);
  }

  private unpack(found: Found): ValueLookup {
    const { key, state, entry, slot, foreignCaches } = found;
    if (!entry) return { key, state, slot, rejected: found.rejected, value: undefined };
    try {
      const value = this.codec.unpack(entry);
      if (value !== undefined) return { key, state, entry, slot, foreignCaches, value };
    } catch (error) {
      this.engine.events.error(error);
    }
    return { key, state: 'absent', slot, value: undefined };
  }
}
