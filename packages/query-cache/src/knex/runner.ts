import { type MaybePromise, type Policy, then } from '@x/cache-core/internal';
import type { Choices } from '../results/choices.js';
import type { Results } from '../results/results.js';
import type { Watcher } from '../tracking/watcher.js';
import { choiceOf } from './builders.js';
import type { ClassOf, Client, Runner, UseConnection } from './internals.js';

/** The parts that serve one wrapped instance. */
export interface Parts {
  readonly watcher: Watcher;
  readonly choices: Choices;
  readonly results: Results;
}

const READ_METHODS = new Set(['select', 'first', 'pluck']);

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
export function cachingRunner(Base: ClassOf<Runner>, { watcher, choices, results }: Parts): ClassOf<Runner> {
  return class extends Base {
    #isStream = false;

    override stream(...args: unknown[]): unknown {
      this.#isStream = true;
      return super.stream(...args);
    }

    override ensureConnection(use: UseConnection, params?: unknown): Promise<unknown> {
      const { builder } = this;
      if (this.#isStream) {
        // Not held: a stream that is destroyed gives its connection back, and never settles.
        const start = (): Promise<unknown> => super.ensureConnection(use, params);
        return Promise.resolve(this.#mayWait() ? then(watcher.prepare(), start) : start());
      }
      const mayRead =
        builder._method === undefined ? 'isRawInstance' in builder : READ_METHODS.has(builder._method);
      if (!mayRead || !this.#mayWait()) return this.#hold(use);
      const answer = then(choices.policyFor(choiceOf(builder)), (policy) =>
        policy ? this.#serve(policy) : then(watcher.prepare(), () => this.#hold(use)),
      );
      return Promise.resolve(answer);
    }

    /** Whoever has a connection must not wait for the store or the catalogue, which may need it. */
    #mayWait(): boolean {
      return !this.client.transacting && !this.builder._connection;
    }

    #hold(use: UseConnection): Promise<unknown> {
      return watcher.hold(
        (held) => super.ensureConnection(() => held(this.connection as object)),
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
          if (peek) this.client = peeking(client, peek);
          await watcher.prepare();
          return this.#hold(() => this.query({ ...query }));
        },
      });
    }
  };
}
