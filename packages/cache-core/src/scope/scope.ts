import { AsyncLocalStorage } from 'node:async_hooks';
import type { DependencyParts } from '../dependencies/dependency.js';
import type { Level } from '../foundation/events.js';
import type { MaybePromise } from '../foundation/maybe.js';
import { processWide, tick } from '../foundation/process-wide.js';
import type { Refusal } from '../foundation/reasons.js';
import { DependencySet, OUTDATED } from './dependency-set.js';
import { type Policy, tagKeysOf } from './policy.js';
import type { RequestContext } from './request.js';
import type { TrackedCache } from './tracked-cache.js';

export interface ScopeOptions {
  /** A `request` only keeps what is read, for pages and fragments to inherit. `detached` keeps nothing. */
  readonly kind: Level | 'request' | 'detached';
  /** The cache that `addTags()` applies to. For an outermost scope, also the one whose watermark was read. */
  readonly cache?: TrackedCache | undefined;
  readonly parent?: Scope | undefined;
  /** Default: the parent's. */
  readonly request?: RequestContext | undefined;
  /** For a page or fragment: whether it depends on what was read before it. Default: `true`. */
  readonly inherit?: boolean | undefined;
}

/** What a page or fragment reads of its request while it renders. */
export interface ScopeInputs {
  /** Once it is closed: each input's value by its id, or why the result may not be stored. */
  values(): MaybePromise<ReadonlyMap<string, string> | Refusal>;
  /** Stops watching, and gives the verdict. */
  close(): void;
}

const storage = processWide('scope', () => new AsyncLocalStorage<Scope | undefined>());
const unscoped = processWide('unscoped', () => ({ askedAt: 0 }));

/**
 * One computation. It collects what its result depends on, and passes that to the enclosing scope when it
 * closes. A hit passes on its stored dependencies in the same way, through `absorb`.
 */
export class Scope {
  readonly kind: ScopeOptions['kind'];
  readonly cache: TrackedCache | undefined;
  readonly parent: Scope | undefined;
  readonly outermost: Scope;
  readonly request: RequestContext | undefined;
  /** When the outermost scope began: data read at any time since may have gone into this result. */
  readonly since: number;
  /** How many computations enclose this one. */
  readonly depth: number;
  /**
   * The lease under which it runs. Single flight uses it to detect a computation that would wait for
   * itself.
   */
  lease: { readonly openedAt: number } | undefined;
  inputs: ScopeInputs | undefined;
  /** Is told of the reads of the request that are made in this scope. */
  listener: object | undefined;
  /** On the outermost scope: when it last deleted each key, which then may be written again. */
  ownDeletes: Map<string, number> | undefined;
  /** When code that runs in this scope's context last asked for a scope, in logical time. */
  askedAt = 0;
  private readonly inherits: boolean;
  private collected: DependencySet | undefined;
  /** The part that came from values and queries. */
  private inheritable: DependencySet | undefined;
  private closed = false;

  constructor({ kind, cache, parent, request, inherit = true }: ScopeOptions) {
    this.kind = kind;
    this.cache = cache;
    this.parent = parent;
    this.outermost = parent?.outermost ?? this;
    this.request = request ?? parent?.request;
    this.since = parent?.since ?? tick();
    this.depth = parent?.caches ? parent.depth + 1 : (parent?.depth ?? 0);
    this.inherits = inherit && kind !== 'detached';
  }

  /** When the result was requested. That counts too: a loader may use data that its caller had just read. */
  get calledAt(): number {
    return Math.min(this.since, this.outermost.lease?.openedAt ?? Infinity);
  }

  get dependencies(): DependencySet {
    return (this.collected ??= new DependencySet());
  }

  /** Whether its result is meant to be stored. */
  get caches(): boolean {
    return this.kind !== 'request' && this.kind !== 'detached';
  }

  get isOpen(): boolean {
    // Timers and pooled connections carry a request's context on long after it has ended.
    return this.caches ? !this.closed : !this.request?.res.writableEnded;
  }

  run<T>(task: () => T): T {
    return storage.run(this, task);
  }

  /** Whether the running code is in this scope's async context, or in that of one inside it. */
  enclosesCaller(): boolean {
    for (let around = storage.getStore(); around; around = around.parent) if (around === this) return true;
    return false;
  }

  /** Adds tags and dependencies of the scope's own cache. Dependencies are sampled now. */
  declare({ tags, dependency }: Pick<Policy, 'tags' | 'dependency'>): void {
    if (this.cache && this.caches) declareIn(this.dependencies, this.cache, tags, dependency, this.request);
  }

  /** Adds the dependencies of an inner result of that level. */
  absorb(inner: DependencySet, level: Level): void {
    if (this.caches) this.dependencies.merge(inner);
    if (this.kind !== 'detached' && (level === 'value' || level === 'query')) {
      (this.inheritable ??= new DependencySet()).merge(inner);
    }
  }

  /**
   * Updates the recorded read of a key, so that a computation's own write doesn't invalidate it. Returns
   * whether it had read that key.
   */
  noteOwnWrite(cache: TrackedCache, entryKey: string, entryId: string): boolean {
    let wasRead = this.parent?.noteOwnWrite(cache, entryKey, entryId) ?? false;
    for (const dependencies of [this.collected, this.inheritable]) {
      const reads = dependencies?.byCache.get(cache)?.reads;
      if (reads?.has(entryKey)) wasRead = Boolean(reads.set(entryKey, entryId));
    }
    return wasRead;
  }

  /**
   * Ends the computation, whether it succeeded or not, and passes its dependency set to the enclosing
   * scope.
   */
  close(policy?: Pick<Policy, 'explicit' | 'lifetime'>): void {
    if (this.closed || !this.caches) return;
    this.closed = true;
    this.inputs?.close();
    if (policy?.explicit) this.dependencies.limitTo(Date.now() + policy.lifetime);
    // A page or fragment may show whatever the enclosing scopes have read.
    if (this.kind === 'page' || this.kind === 'fragment')
      for (const inherited of this.inherited()) this.dependencies.merge(inherited);
    nearestOpen(this.parent)?.absorb(this.dependencies, this.kind as Level);
  }

  /** Why a page's result will not be stored, as far as that is certain before it has ended. */
  knownRefusal(): Refusal | undefined {
    const { cache, dependencies } = this;
    const sets = [dependencies, ...this.inherited()];
    const refusal = sets.find((each) => each.refusal)?.refusal;
    if (refusal || !cache) return refusal;
    if (sets.some(({ limit }) => limit <= Date.now())) return { reason: 'expired' };
    const isTouched = (tagKeys: Iterable<string>): boolean =>
      cache.tagVersions.history.touched(this.calledAt, tagKeys) === 'yes';
    const isOutdated =
      isTouched([cache.keys.root]) ||
      sets.some((each) => isTouched(each.byCache.get(cache)?.tags.keys() ?? []));
    return isOutdated ? OUTDATED : undefined;
  }

  /** What an open page would depend on if it closed now. */
  dependenciesSoFar(): DependencySet {
    const dependencies = new DependencySet();
    for (const each of [this.dependencies, ...this.inherited()]) dependencies.merge(each);
    return dependencies;
  }

  private inherited(): DependencySet[] {
    const { parent } = this;
    if (!this.inherits || !parent) return [];
    return parent.inheritable ? [parent.inheritable, ...parent.inherited()] : parent.inherited();
  }
}

export function declareIn(
  dependencies: DependencySet,
  cache: TrackedCache,
  tags: readonly string[],
  dependency: DependencyParts,
  request: RequestContext | undefined,
): void {
  for (const key of tagKeysOf(cache.keys, { tags, dependency })) dependencies.addTag(cache, key);
  for (const probe of dependency.probes) dependencies.addSample(probe, cache.sampler.sample(probe, request));
}

function nearestOpen(scope: Scope | undefined): Scope | undefined {
  return !scope || scope.isOpen ? scope : nearestOpen(scope.parent);
}

/** The scope in whose async context the caller runs, even if it has closed. */
export const runningScope = (): Scope | undefined => storage.getStore();

/** The innermost scope that is still open. */
export function currentScope(): Scope | undefined {
  const scope = storage.getStore();
  (scope ?? unscoped).askedAt = tick();
  return nearestOpen(scope);
}

/**
 * Whether the caller, which belongs in `scope`, runs in some other context that has used a cache since
 * `since`. A library's callback can lose the context or bring another's, and what is read there is not noted.
 */
export function hasLostContext(scope: Scope, since: number): boolean {
  return !scope.enclosesCaller() && (storage.getStore() ?? unscoped).askedAt > since;
}

/** Runs `task` in the same request, but so that no enclosing result depends on what it reads. */
export function runDetached<T>(task: () => T): T {
  const parent = currentScope();
  return parent ? new Scope({ kind: 'detached', parent }).run(task) : task();
}

/** Runs `task` as if no request or computation were under way. */
export function runOutside<T>(task: () => T): T {
  return storage.getStore() ? storage.run(undefined, task) : task();
}
