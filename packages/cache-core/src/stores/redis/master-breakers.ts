import { performance } from 'node:perf_hooks';
import { Breaker } from '../../storage/guarded-store.js';
import { SERVER_PAUSED, STORE_FULL } from '../../storage/store.js';

interface Health {
  readonly breaker: Breaker;
  /** The calls that it has not answered yet. */
  pending: number;
  /** When it last answered, or was given a call while it had none. */
  silentSince: number;
}

/**
 * A circuit breaker for each master of a Cluster. With one for the whole store, a master that is down would
 * either stop the calls to all the others, or make each call for its own keys wait for the time-out.
 */
export class MasterBreakers {
  /** Only the masters that are busy or failing, by address. */
  private readonly masters = new Map<string, Health>();

  /** Runs `send`, which sends commands to this master, unless its breaker is open. */
  call<Item, Reply>(
    address: string,
    items: readonly Item[],
    send: (item: Item) => Promise<Reply>,
    urgent: boolean,
  ): Promise<Reply>[] {
    const health = this.masters.get(address) ?? { breaker: new Breaker(), pending: 0, silentSince: 0 };
    if (!health.breaker.admits(urgent)) {
      const message = `${address ? `the master at ${address}` : 'the Cluster'} keeps failing`;
      const refusal = Promise.reject(Object.assign(new Error(message), { code: SERVER_PAUSED }));
      return items.map(() => refusal);
    }
    const replies = items.map(send);
    this.masters.set(address, health);
    if (health.pending++ === 0) health.silentSince = performance.now();
    Promise.all(replies).then(
      () => this.settle(address, health, true),
      (error: NodeJS.ErrnoException) => this.settle(address, health, error.code === STORE_FULL),
    );
    return replies;
  }

  /** A call to the store has timed out. That counts against the masters that were silent for most of the time. */
  timedOut(timeout: number): void {
    const since = performance.now() - timeout / 2;
    for (const { breaker, pending, silentSince } of this.masters.values())
      if (pending > 0 && silentSince < since) breaker.failed();
  }

  private settle(address: string, health: Health, answered: boolean): void {
    health.pending--;
    if (!answered) return health.breaker.failed();
    health.breaker.succeeded();
    health.silentSince = performance.now();
    if (health.pending === 0) this.masters.delete(address);
  }
}
