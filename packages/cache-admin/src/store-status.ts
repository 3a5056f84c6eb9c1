import type { StoreUsage } from '@x/cache-core';
import { type Core, within } from '@x/cache-core/internal';

/** What a store said when it was asked just now. */
export interface StoreStatus {
  readonly health: 'up' | 'failing' | 'down';
  /** How long a read took, if it succeeded. */
  readonly milliseconds?: number;
  readonly usage: StoreUsage;
}

const PATIENCE = 1000;

// These calls go round the breaker: an operator's slow question must not switch the app's caching off.
function ask<T>(question: () => T | Promise<T>, patience: number): Promise<T> {
  const answer = (async () => question())();
  return within(answer, patience, () => new Error(`no answer within ${patience} ms`));
}

/** Resolves once the store has answered a read, which gives a new client the time to connect. */
export async function ping(core: Core, patience: number): Promise<void> {
  await ask(() => core.records.guard.store.get([core.keys.root], { latest: true }), patience);
}

/** Never rejects, and answers in bounded time. */
export async function statusOf(core: Core, patience = PATIENCE): Promise<StoreStatus> {
  const { store, breaker } = core.records.guard;
  const began = performance.now();
  try {
    await ping(core, patience);
  } catch {
    return { health: 'down', usage: {} };
  }
  const milliseconds = performance.now() - began;
  const usage = await ask(() => store.usage?.(), patience).catch(() => undefined);
  return { health: breaker.state === 'up' ? 'up' : 'failing', milliseconds, usage: usage ?? {} };
}
