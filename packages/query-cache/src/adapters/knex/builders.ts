import { type EntryArguments, entryOptionsOf, warnOfSurplus } from '@x/cache-core/internal';
import type { CacheDirective } from '../../results/policies.js';
import type { ForeignConnections } from './foreign.js';
import type { Builder, ClassOf, Transactor } from './internals.js';

const DIRECTIVE = Symbol('x-cache.choice');

type BuilderWithDirective = Builder & { [DIRECTIVE]?: CacheDirective | undefined };

export const directiveOf = (builder: BuilderWithDirective): CacheDirective | undefined => builder[DIRECTIVE];

/** Tells `foreign` of each transaction that a builder joins, since it may be another instance's. */
export function joining(Base: ClassOf<Builder>, foreign: ForeignConnections): ClassOf<Builder> {
  return class extends Base {
    override transacting(trx: Transactor): Builder {
      foreign.joinTransaction(trx);
      return super.transacting(trx);
    }
  };
}

/** Adds `.cache()` and `.noCache()` in a subclass, since knex's own `extend` would reach every instance. */
export function cacheable(Base: ClassOf<Builder>): ClassOf<Builder> {
  return class extends Base {
    cache(this: BuilderWithDirective, ...options: EntryArguments): Builder {
      this[DIRECTIVE] = { ...entryOptionsOf('query.cache()', options) };
      return this;
    }

    noCache(this: BuilderWithDirective): Builder {
      warnOfSurplus('query.noCache()', arguments, 0);
      this[DIRECTIVE] = false;
      return this;
    }
  };
}

/** The same for query builders, whose clones keep the directive. */
export function cacheableWithClones(Base: ClassOf<Builder>): ClassOf<Builder> {
  return class extends cacheable(Base) {
    override clone(): Builder {
      return Object.assign(super.clone(), { [DIRECTIVE]: directiveOf(this) });
    }
  };
}
