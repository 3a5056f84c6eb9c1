import { inspect } from 'node:util';
import type { Core } from '../core.js';
import { basisOf, type Found } from '../entries/found.js';
import { entryIdOf } from '../invalidation/ledger.js';
import type { Key } from '../keys/keyspace.js';
import { type MaybePromise, then } from '../maybe.js';
import type { Scope } from '../scope/scope.js';
import type { Codec } from './codec.js';
import { PendingWrites } from './pending-writes.js';

/** A lookup, with the caller's own copy of the value if there is one, fresh or stale. */
export interface Lookup {
  readonly found: Found;
  readonly value: unknown;
}

/** The values of one level: what reading, loading and writing them have in common. */
export class Shelf {
  readonly pending = new PendingWrites();

  constructor(
    readonly core: Core,
    readonly level: 'value' | 'query',
    readonly codec: Codec,
  ) {}

  /** Names an entry in a message. */
  nameOf(key: Key): string {
    const shown = inspect(key, { depth: 3, maxArrayLength: 10, maxStringLength: 200, breakLength: Infinity });
    return `the ${this.level === 'value' ? 'value' : 'result'} of ${shown}`;
  }

  look(entryKeys: readonly string[], scope: Scope | undefined): MaybePromise<Lookup[]> {
    const found = then(this.pending.settled(entryKeys), () =>
      this.core.reader.find(entryKeys, scope?.request),
    );
    return then(found, (answers) => answers.map((answer) => this.open(answer)));
  }

  lookOne(entryKey: string, scope: Scope | undefined): MaybePromise<Lookup> {
    return then(this.look([entryKey], scope), (lookups) => lookups[0] as Lookup);
  }

  /** Counts a hit, makes the caller's scope rest on it, and answers its value. */
  serve(key: Key, { found, value }: Lookup, scope: Scope | undefined): unknown {
    const { level } = this;
    this.core.events.count('hit', found.state === 'stale' ? { level, key, stale: true } : { level, key });
    this.noteRead(found, scope);
    return value;
  }

  /** A plain read. A miss is noted too: what was built without the value ends when it is set. */
  serveIfFresh(key: Key, lookup: Lookup, scope: Scope | undefined): unknown {
    if (lookup.found.state === 'fresh') return this.serve(key, lookup, scope);
    this.core.events.count('miss', { level: this.level, key });
    this.noteRead({ ...lookup.found, entry: undefined }, scope);
    return undefined;
  }

  private noteRead(found: Found, scope: Scope | undefined): void {
    if (!scope) return;
    const basis = basisOf(this.core, found);
    if (this.level === 'value') basis.addRead(this.core, found.key, entryIdOf(found.slot));
    scope.absorb(basis, this.level);
  }

  warnTooLarge(key: Key): void {
    const name = this.nameOf(key);
    this.core.events.warn('too-large', `The ${this.core.storeName} store refused ${name} as too large`);
  }

  private open(found: Found): Lookup {
    if (!found.entry) return { found, value: undefined };
    try {
      const value = this.codec.unpack(found.entry);
      if (value !== undefined) return { found, value };
    } catch (error) {
      this.core.events.error(error);
    }
    return { found: { key: found.key, state: 'absent', slot: found.slot }, value: undefined };
  }
}
