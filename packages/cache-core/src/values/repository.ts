import { inspect } from 'node:util';
import type { Engine } from '../engine/engine.js';
import { dependenciesOf, type Found } from '../engine/reader.js';
import type { Key } from '../foundation/events.js';
import { type MaybePromise, then } from '../foundation/maybe.js';
import { entryIdOf } from '../invalidation/tag-versions.js';
import type { Scope } from '../scope/scope.js';
import type { Codec } from './codec.js';
import { PendingWrites } from './pending-writes.js';

/** A lookup, with the caller's own copy of the value if there is one, fresh or stale. */
export interface ValueLookup extends Found {
  readonly value: unknown;
}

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

  look(entryKeys: readonly string[], scope: Scope | undefined): MaybePromise<ValueLookup[]> {
    const found = then(this.pending.settled(entryKeys), () =>
      this.engine.reader.find(entryKeys, scope?.request),
    );
    return then(found, (results) => results.map((result) => this.unpack(result)));
  }

  lookOne(entryKey: string, scope: Scope | undefined): MaybePromise<ValueLookup> {
    return then(this.look([entryKey], scope), (lookups) => lookups[0] as ValueLookup);
  }

  /** Counts a hit, makes the caller's scope depend on it, and returns its value. */
  serve(key: Key, found: ValueLookup, scope: Scope | undefined): unknown {
    const { level } = this;
    this.engine.events.count('hit', found.state === 'stale' ? { level, key, stale: true } : { level, key });
    this.noteRead(found, scope);
    return found.value;
  }

  /** A plain read. A miss is recorded too: what was built without the value is invalidated when it is set. */
  serveIfFresh(key: Key, lookup: ValueLookup, scope: Scope | undefined): unknown {
    if (lookup.state === 'fresh') return this.serve(key, lookup, scope);
    this.engine.events.count('miss', { level: this.level, key });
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
    if (!entry) return { key, state, slot, value: undefined };
    try {
      const value = this.codec.unpack(entry);
      if (value !== undefined) return { key, state, entry, slot, foreignCaches, value };
    } catch (error) {
      this.engine.events.error(error);
    }
    return { key, state: 'absent', slot, value: undefined };
  }
}
