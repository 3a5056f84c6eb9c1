import type { StoreUsage } from '@x/cache-core';
import { type Core, within } from '@x/cache-core/internal';

/** What a store said when it was asked just now. */
export interface StoreStatus {
  readonly health: 'up' | 'failing' | 'down';
  /** How long a read took, if it succeeded. */
  readonly milliseconds?: number;
  readonly usage: StoreUsage;
}

const DEFAULT_TIMEOUT = 1000;

// These calls bypass the circuit breaker: a slow status check must not switch the app's caching off.
function ask<T>(question: () => T | Promise<T>, timeout: number): Promise<T> {
  const answer = (async () => question())();
  return within(answer, timeout, () => new Error(`no answer within ${timeout} ms`));
}

/** Resolves once the store has answered a read, which gives a new client the time to connect. */
export async function ping(core: Core, timeout: number): Promise<void> {
  await ask(() => core.records.guard.store.get([core.keys.root], { latest: true }), timeout);
}

/** Never rejects, and answers in bounded time. */
export async function statusOf(core: Core, timeout = DEFAULT_TIMEOUT): Promise<StoreStatus> {
  const { store, breaker } = core.records.guard;
  const began = performance.now();
  try {
    await ping(core, timeout);
  } catch {
    return { health: 'down', usage: {} };
  }
  const milliseconds = performance.now() - began;
  const usage = await ask(() => store.usage?.(), timeout).catch(() => undefined);
  return { health: breaker.state === 'up' ? 'up' : 'failing', milliseconds, usage: usage ?? {} };
}
