import { AsyncLocalStorage } from 'node:async_hooks';
import type { Dependency, EntryOptions } from '@x/cache-core';
import {
  currentScope,
  type MaybePromise,
  type Policy,
  policyOf,
  tagList,
  then,
} from '@x/cache-core/internal';
import { unwatched } from '@x/cache-core/internal/web';
import type { QueryCacheOptions } from '../options.js';

/** What a query or a block asks for: to be cached with these options, or not at all. */
export type Choice = EntryOptions | false;

/** One call of `db.cache()` or `db.noCache()`. */
interface Block {
  readonly owner: Choices;
  readonly choice: Choice;
  readonly outer: Block | undefined;
  isOpen: boolean;
}

const DEFAULT_LIFETIME = 3600_000;
const blocks = new AsyncLocalStorage<Block | undefined>();

function within(outer: EntryOptions, inner: EntryOptions): EntryOptions {
  return {
    duration: inner.duration ?? outer.duration,
    staleWhileRevalidate: inner.staleWhileRevalidate ?? outer.staleWhileRevalidate,
    staleIfError: inner.staleIfError ?? outer.staleIfError,
    tags: [...new Set([...tagList(outer.tags), ...tagList(inner.tags)])],
    dependency: [...new Set<Dependency>([outer.dependency ?? [], inner.dependency ?? []].flat())],
  };
}

/** Runs `task` as if no block were open. */
export function outsideBlocks<T>(task: () => T): T {
  return blocks.getStore() ? blocks.run(undefined, task) : task();
}

/** Decides whether and how the reads of one database are cached. */
export class Choices {
  private readonly defaults: EntryOptions;
  private readonly enabled: NonNullable<QueryCacheOptions['enabled']>;

  constructor(options: QueryCacheOptions) {
    this.defaults = within({}, options);
    this.enabled = options.enabled ?? true;
  }

  async run<T>(choice: Choice, task: () => T): Promise<Awaited<T>> {
    const block: Block = {
      owner: this,
      choice: this.inBlock(choice),
      outer: blocks.getStore(),
      isOpen: true,
    };
    try {
      // Awaited in the block, since a builder only then starts its query.
      return await blocks.run(block, async () => await task());
    } finally {
      // Timers and pooled connections carry the context on.
      block.isOpen = false;
    }
  }

  /** The policy for a query that has made this choice, or none. `undefined` if it is not to be cached. */
  policyFor(own: Choice | undefined): MaybePromise<Policy | undefined> {
    const choice = own === undefined ? this.innermost() : this.inBlock(own);
    if (!choice) return undefined;
    return then(this.isEnabled(), (enabled) => (enabled ? policyOf(choice, DEFAULT_LIFETIME) : undefined));
  }

  private inBlock(choice: Choice): Choice {
    return choice && within(this.innermost() || this.defaults, choice);
  }

  private innermost(): Choice | undefined {
    let block = blocks.getStore();
    while (block && !(block.isOpen && block.owner === this)) block = block.outer;
    return block?.choice;
  }

  private isEnabled(): MaybePromise<boolean> {
    const { enabled } = this;
    if (typeof enabled === 'boolean') return enabled;
    const req = currentScope()?.request?.req;
    // It changes nothing that a page shows, so it may look at the user. Its own queries are in no block.
    return req === undefined || outsideBlocks(() => unwatched(() => enabled(req)));
  }
}
