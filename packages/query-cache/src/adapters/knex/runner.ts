import { type MaybePromise, type Policy, then } from '@x/cache-core/internal';
import type { QueryPolicies } from '../../results/policies.js';
import type { ResultCache } from '../../results/result-cache.js';
import type { QueryTracker } from '../../tracking/tracker.js';
import { directiveOf } from './builders.js';
import type { ForeignConnections } from './foreign.js';
import type { ClassOf, Client, Query, Runner, UseConnection } from './internals.js';

/** The parts that serve one wrapped instance. */
export interface QueryCacheParts {
  readonly tracker: QueryTracker;
  readonly foreign: ForeignConnections;
  readonly policies: QueryPolicies;
  readonly results: ResultCache<Query>;
}

const READ_METHODS = new Set(['select', 'first', 'pluck']);
/** A builder's method, or raw SQL. */
const WRITES = /^\s*(?:insert|update|del)/i;

/** A view of `client` that shows `peek` each result before the app's hook has seen it. */
function peeking(client: Client, peek: (result: unknown) => void): Client {
  return Object.assign(Object.create(client) as Client, {
    postProcessResponse(result: unknown, context: unknown): unknown {
      peek(result);
      return client.postProcessResponse(result, context);
    },
  });
}

/** A runner that looks in the cache before it takes a connection, and waits for invalidations after. */
export function cachingRunner(
  Base: ClassOf<Runner>,
  { tracker, policies, results }: QueryCacheParts,
): ClassOf<Runner> {
  return class extends Base {
    #isStream = false;

    override stream(...args: unknown[]): unknown {
      this.#isStream = true;
      return super.stream(...args);
    }

    override ensureConnection(use: UseConnection, params?: unknown): Promise<unknown> {
      const { builder } = this;
      if (this.#isStream) {
        // No lease: a destroyed stream releases its connection, but its promise never settles.
        const start = (): Promise<unknown> => super.ensureConnection(use, params);
        return Promise.resolve(this.#mayWait() ? then(tracker.prepare(), start) : start());
      }
      const mayRead =
        builder._method === undefined ? 'isRawInstance' in builder : READ_METHODS.has(builder._method);
      const writes = WRITES.test(builder._method ?? builder.sql ?? '');
      if (!(mayRead || writes) || !this.#mayWait()) return this.#withLease(use);
      const run = (): MaybePromise<unknown> =>
        then(tracker.prepare({ reads: mayRead, writes }), () => this.#withLease(use));
      if (!mayRead) return Promise.resolve(run());
      const answer = then(policies.policyFor(directiveOf(builder)), (policy) =>
        policy ? this.#serve(policy) : run(),
      );
      return Promise.resolve(answer);
    }

    /**
     * A query that already has a connection must not wait for the store or the catalogue, which may need it.
     */
    #mayWait(): boolean {
      return !this.client.transacting && !this.builder._connection;
    }

    #withLease(use: UseConnection): Promise<unknown> {
      return tracker.withLease(
        (leased) => super.ensureConnection(() => leased(this.connection as object)),
        () => use(this),
        this.builder._connection !== undefined,
      );
    }

    #serve(policy: Policy): MaybePromise<unknown> {
      const { client, builder } = this;
      // As in knex, a listener may still change the builder.
      client.emit('start', builder);
      builder.emit('start', builder);
      const query = builder.toSQL();
      return results.serve({
        query,
        policy,
        finish: (result) => client.postProcessResponse(result, builder.queryContext()),
        run: async (peek) => {
          if (builder._debug) client.logger.debug(query);
          if (peek) this.client = peeking(client, (result) => peek(result, this.connection as object));
          await tracker.prepare();
          return this.#withLease(() => this.query({ ...query }));
        },
      });
    }
  };
}
