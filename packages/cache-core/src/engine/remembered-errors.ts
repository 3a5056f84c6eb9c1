import { LRUCache } from 'lru-cache';
import { isObject } from '../foundation/check.js';
import { attempt, type MaybePromise, then } from '../foundation/maybe.js';
import { isRefusal } from '../foundation/reasons.js';
import { DependencySet } from '../scope/dependency-set.js';
import type { Scope } from '../scope/scope.js';
import { ifStoreFails } from '../storage/guarded-store.js';
import type { Entry } from '../storage/records.js';
import type { Engine } from './engine.js';
import type { Loading } from './load-guard.js';
import { type Found, withDeclarations } from './reader.js';
import { entryOf, validateAndStamp } from './stamp.js';

interface Remembered {
  readonly error: unknown;
  /** The error's fields, as it was thrown. */
  readonly fields: PropertyDescriptorMap;
  /** An empty entry with the failed load's stamps. None if the load was invalidated while it ran. */
  readonly entry: MaybePromise<Entry | undefined>;
}

type Repeated = Pick<Remembered, 'error'>;

const MOST_ERRORS = 1000;

function fieldsOf(error: unknown): PropertyDescriptorMap {
  if (!isObject(error)) return {};
  // In later versions of V8 the stack is an accessor, which would not work on a copy.
  const stack = { value: error.stack, writable: true, configurable: true };
  return { ...Object.getOwnPropertyDescriptors(error), stack };
}

/**
 * Error handlers and template engines write into an error, maybe about their visitor. The callers after that
 * get a copy without it, or load for themselves if a copy would not work.
 */
function asThrown({ error, fields }: Remembered): Repeated | undefined {
  const now = fieldsOf(error);
  if (Object.keys({ ...fields, ...now }).every((key) => Object.is(fields[key]?.value, now[key]?.value)))
    return { error };
  const prototype = Object.getPrototypeOf(error) as object | null;
  const copy = Object.defineProperties(Object.setPrototypeOf(new Error(), prototype) as object, fields);
  try {
    // A getter of a private field throws.
    for (let each = prototype; each; each = Object.getPrototypeOf(each) as object | null)
      for (const key of Object.getOwnPropertyNames(each)) Reflect.get(copy, key);
    return { error: copy };
  } catch {
    return undefined;
  }
}

/**
 * Negative caching. An error stays in this process, but is stamped and checked as an entry is, so whatever
 * would have invalidated the load's result ends it too, from any process.
 */
export class RememberedErrors {
  private readonly errors = new LRUCache<string, Remembered>({
    maxSize: MOST_ERRORS,
    sizeCalculation: () => 1,
  });

  constructor(private readonly engine: Engine) {}

  /** `scope` is the failed load's, and has closed. */
  remember(found: Found, { level, policy }: Loading, scope: Scope, error: unknown): void {
    const { engine } = this;
    const dependencies = new DependencySet();
    dependencies.merge(scope.dependencies);
    dependencies.refusal = undefined;
    // As if it had read its own key, so that a `set` or a `delete` ends it.
    if (level === 'value') dependencies.addRead(engine, found.key, (found.entry ?? found.lacking)?.id ?? '');
    const lifetime = { lifetime: policy.errorDuration, staleWhileRevalidate: 0, staleIfError: 0 };
    const entry = then(validateAndStamp(engine, dependencies, scope, lifetime), (stamped) =>
      isRefusal(stamped) ? undefined : entryOf(engine, stamped, { meta: null, bodies: [] }),
    );
    engine.inBackground(entry);
    this.errors.set(found.key, { error, fields: fieldsOf(error), entry });
  }

  recall(key: string, { policy, caller }: Loading): MaybePromise<Repeated | undefined> {
    const { keys, reader } = this.engine;
    const remembered = this.errors.get(key);
    if (!remembered) return undefined;
    const validate = (): MaybePromise<Found[]> =>
      then(remembered.entry, (entry) => reader.validate([key], [entry], caller?.request));
    return then(attempt(validate, ifStoreFails<Found[]>([])), ([found]) => {
      if (!found?.entry && this.errors.peek(key) === remembered) this.errors.delete(key);
      const entry = found && withDeclarations(keys, found, policy).entry;
      return entry && Date.now() < entry.storedAt + policy.errorDuration ? asThrown(remembered) : undefined;
    });
  }
}
