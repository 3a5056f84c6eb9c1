import { checkValue, isObject, rule } from '../foundation/check.js';
import { attempt, type MaybePromise, then } from '../foundation/maybe.js';
import { processWide } from '../foundation/process-wide.js';
import type { Refusal } from '../foundation/reasons.js';
import { warnOfSurplus } from '../foundation/surplus.js';
import { ifStoreFails } from '../storage/guarded-store.js';
import { DependencySet, OUTDATED } from './dependency-set.js';
import { currentScope, Scope } from './scope.js';

/** What the hook relies on in DataLoader 2. Those with an underscore are outside its types. */
interface DataLoader {
  load(key: unknown): Promise<unknown>;
  prime(key: unknown, value: unknown): unknown;
  _batchLoadFn(keys: readonly unknown[]): unknown;
  _cacheKeyFn(key: unknown): unknown;
  readonly _cacheMap: { get(key: unknown): object | undefined } | null;
  /** Its `keys` are the very array that the batch function is given. */
  readonly _batch: { readonly keys: readonly unknown[] };
}

const aLoader = rule(
  'a DataLoader, version 2',
  (value) =>
    isObject(value) &&
    '_batch' in value &&
    [value.load, value.prime, value._batchLoadFn, value._cacheKeyFn].every(
      (member) => typeof member === 'function',
    ),
);

/** How long a memoised result can still be proved current. */
const KEEP_VERSIONS = 24 * 3600_000;

const UNKNOWN_SOURCE: Refusal = {
  reason: 'untracked-read',
  warning:
    "A result is not stored: it used a DataLoader's value whose source is unknown. Call trackLoader() on a new " +
    'loader, and use it within requests',
};

const tracked = processWide('tracked-loaders', () => new WeakSet<object>());

/** Outside a request or computation there is no cache to which a tag could belong. */
class BatchScope extends Scope {
  override declare(declared: Parameters<Scope['declare']>[0]): void {
    if (this.cache) super.declare(declared);
    else this.dependencies.refuse(UNKNOWN_SOURCE);
  }
}

/** What some of a loader's values were built from. */
class Source {
  private versioned: MaybePromise<DependencySet> | undefined;

  constructor(
    private readonly dependencies: DependencySet,
    private readonly since: number,
  ) {}

  /**
   * A scope only notices invalidations after its own start. One that began later than the values were read
   * gets their tags with versions, which hold only while nothing has invalidated them since that read.
   */
  passTo(scope: Scope): MaybePromise<void> {
    const isLater = scope.since > this.since && !this.dependencies.refusal;
    const found = isLater ? (this.versioned ??= this.withVersions()) : this.dependencies;
    return then(found, (dependencies) => {
      if (dependencies.refusal?.reason === 'store-error') this.versioned = undefined;
      currentScope()?.absorb(dependencies, 'value');
    });
  }

  private async withVersions(): Promise<DependencySet> {
    const versioned = new DependencySet();
    versioned.merge(this.dependencies);
    for (const [cache, used] of this.dependencies.byCache) {
      const stamps = await attempt(
        () => cache.tagVersions.stamp(used, { since: this.since }, Date.now() + KEEP_VERSIONS),
        ifStoreFails(undefined),
      );
      if (typeof stamps === 'object') versioned.addStamps(cache, stamps);
      else if (stamps === 'yes') versioned.refuse(OUTDATED);
      else versioned.refuse({ reason: stamps ? 'history-gap' : 'store-error' });
    }
    return versioned;
  }
}

function unknownSource(): Source {
  const dependencies = new DependencySet();
  dependencies.refuse(UNKNOWN_SOURCE);
  return new Source(dependencies, 0);
}

/** A primed value may have come from anything that its caller has read so far. */
function sourceOfPrimed(): Source {
  const parent = currentScope();
  if (!parent) return unknownSource();
  // A fragment inherits just that from the scopes around it.
  const heir = new Scope({ kind: 'fragment', parent });
  heir.close();
  if (parent.kind === 'value') heir.dependencies.merge(parent.dependencies);
  return new Source(heir.dependencies, parent.since);
}

/**
 * Passes what a DataLoader's batch read to every value, fragment and page that it answers, from the loader's
 * memo too. Without it, only the first caller of a batch would depend on that. It returns the same loader.
 *
 * @example
 * const users = trackLoader(new DataLoader((ids: readonly number[]) => usersByIds(ids)));
 */
export function trackLoader<Loader extends { load: unknown; prime: unknown }>(dataLoader: Loader): Loader {
  warnOfSurplus('trackLoader()', arguments, 1);
  checkValue('trackLoader()', 'the argument', dataLoader, aLoader);
  if (tracked.has(dataLoader)) return dataLoader;
  tracked.add(dataLoader);
  const loader = dataLoader as unknown as DataLoader;
  const { load, prime, _batchLoadFn: loadBatch } = loader;
  /** By the keys of a batch, or by the memo of a primed value. */
  const sources = new WeakMap<object, Source>();
  const batchOfMemo = new WeakMap<object, object>();
  const memoOf = (key: unknown): object | undefined =>
    key === undefined || key === null ? undefined : loader._cacheMap?.get(loader._cacheKeyFn(key));

  const loadInScope: DataLoader['_batchLoadFn'] = (keys) => {
    const parent = currentScope();
    const scope = new BatchScope({ kind: 'value', cache: parent?.cache, parent });
    sources.set(keys, new Source(scope.dependencies, scope.since));
    return scope.run(() => {
      const values = loadBatch.call(loader, keys) as Partial<PromiseLike<unknown>> | undefined;
      // A query builder runs only when it is awaited, which has to happen in the scope too.
      return typeof values?.then === 'function'
        ? Promise.resolve(values).finally(() => scope.close())
        : values;
    });
  };

  const loadAndDepend: DataLoader['load'] = (key) => {
    const memo = memoOf(key);
    const result = load.call(loader, key);
    if (!memo) batchOfMemo.set(result, loader._batch.keys);
    const scope = currentScope();
    if (!scope) return result;
    const origin = batchOfMemo.get(memo ?? result) ?? (memo as object);
    return result.finally(() => (sources.get(origin) ?? unknownSource()).passTo(scope));
  };

  const primeWithSource: DataLoader['prime'] = (key, value) => {
    const isNew = !memoOf(key);
    const result = prime.call(loader, key, value);
    const memo = isNew && memoOf(key);
    if (memo) sources.set(memo, sourceOfPrimed());
    return result;
  };

  return Object.assign(dataLoader, {
    _batchLoadFn: loadInScope,
    load: loadAndDepend,
    prime: primeWithSource,
  });
}
