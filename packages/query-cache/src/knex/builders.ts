import type { Duration, EntryOptions } from '@x/cache-core';
import { callOptions } from '@x/cache-core/internal';
import type { Choice } from '../results/choices.js';
import type { Builder, ClassOf } from './internals.js';

const CHOICE = Symbol('x-cache.choice');

type Choosing = Builder & { [CHOICE]?: Choice | undefined };

export const choiceOf = (builder: Choosing): Choice | undefined => builder[CHOICE];

/** Adds `.cache()` and `.noCache()` in a subclass, since knex's own `extend` would reach every instance. */
export function cacheable(Base: ClassOf<Builder>): ClassOf<Builder> {
  return class extends Base {
    cache(this: Choosing, options?: EntryOptions | Duration): Builder {
      this[CHOICE] = { ...callOptions('query.cache()', options) };
      return this;
    }

    noCache(this: Choosing): Builder {
      this[CHOICE] = false;
      return this;
    }
  };
}

/** The same for query builders, whose clones keep the choice. */
export function cacheableWithClones(Base: ClassOf<Builder>): ClassOf<Builder> {
  return class extends cacheable(Base) {
    override clone(): Builder {
      return Object.assign(super.clone(), { [CHOICE]: choiceOf(this) });
    }
  };
}
