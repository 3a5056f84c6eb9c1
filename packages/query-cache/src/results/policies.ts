import { AsyncLocalStorage } from 'node:async_hooks';
import type { IncomingMessage } from 'node:http';
import type { Dependency, EntryOptions } from '@x/cache-core';
import {
  currentScope,
  type MaybePromise,
  type Policy,
  policyOf,
  tagList,
  then,
  unwatched,
} from '@x/cache-core/internal';

/** What a query or a block asks for: to be cached with these options, or not at all. */
export type CacheDirective = EntryOptions | false;

/** One call of `db.cache()` or `db.noCache()`. */
interface Block {
  readonly owner: QueryPolicies;
  readonly directive: CacheDirective;
  readonly outer: Block | undefined;
  isOpen: boolean;
}

interface PolicyOptions extends EntryOptions {
  readonly enabled?: boolean | ((req: IncomingMessage) => boolean | Promise<boolean>);
}

const DEFAULT_LIFETIME = 3600_000;
const blocks = new AsyncLocalStorage<Block | undefined>();

function mergeOptions(outer: EntryOptions, inner: EntryOptions): EntryOptions {
  return {
    duration: inner.duration ?? outer.duration,
    staleWhileRevalidate: inner.staleWhileRevalidate ?? outer.staleWhileRevalidate,
    staleIfError: inner.staleIfError ?? outer.staleIfError,
    softTimeout: inner.softTimeout ?? outer.softTimeout,
    hardTimeout: inner.hardTimeout ?? outer.hardTimeout,
    errorDuration: inner.errorDuration ?? outer.errorDuration,
    tags: [...new Set([...tagList(outer.tags), ...tagList(inner.tags)])],
    dependency: [...new Set<Dependency>([outer.dependency ?? [], inner.dependency ?? []].flat())],
  };
}

/** Runs `task` as if no block were open. */
export function outsideBlocks<T>(task: () => T): T {
  return blocks.getStore() ? blocks.run(undefined, task) : task();
}

/**
 * Decides whether and how a read is cached, from its own directive, the enclosing blocks and the defaults.
 */
export class QueryPolicies {
  private readonly defaults: EntryOptions;
  private readonly enabled: NonNullable<PolicyOptions['enabled']>;

  constructor(options: PolicyOptions) {
    this.defaults = mergeOptions({}, options);
    this.enabled = options.enabled ?? true;
  }

  async run<T>(directive: CacheDirective, task: () => T): Promise<Awaited<T>> {
    const block: Block = {
      owner: this,
      directive: this.inBlock(directive),
      outer: blocks.getStore(),
      isOpen: true,
    };
    try {
      // Awaited in the block, since a builder only then starts its query.
      return await blocks.run(block, async () => await task());
    } finally {
      // Timers and pooled connections keep the async context after the block has finished.
      block.isOpen = false;
    }
  }

  /** The policy for a query, given its own directive if it has one. `undefined` if it is not to be cached. */
  policyFor(own: CacheDirective | undefined): MaybePromise<Policy | undefined> {
    const directive = own === undefined ? this.innermost() : this.inBlock(own);
    if (!directive) return undefined;
    return then(this.isEnabled(), (enabled) => (enabled ? policyOf(directive, DEFAULT_LIFETIME) : undefined));
  }

  private inBlock(directive: CacheDirective): CacheDirective {
    return directive && mergeOptions(this.innermost() || this.defaults, directive);
  }

  private innermost(): CacheDirective | undefined {
    let block = blocks.getStore();
    while (block && !(block.isOpen && block.owner === this)) block = block.outer;
    return block?.directive;
  }

  private isEnabled(): MaybePromise<boolean> {
    const { enabled } = this;
    if (typeof enabled === 'boolean') return enabled;
    const req = currentScope()?.request?.req;
    // `enabled` doesn't affect a page's content, so it may read the user. Its own queries run outside any
    // block.
    return req === undefined || outsideBlocks(() => unwatched(() => enabled(req)));
  }
}
