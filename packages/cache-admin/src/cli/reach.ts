import { asError, type Core } from '@x/cache-core/internal';
import { ping } from '../store-status.js';

/** A cache's own time-out suits a connection that is open already. */
export const TIME_TO_CONNECT = 5000;

const IN_MEMORY =
  "its store lives in the app's own memory, which this command can't reach. " +
  'Use the dashboard, restart the app, or give it a shared store';

export const isInMemory = (core: Core): boolean => core.reach === 'process';

/** Resolves once a change to the cache would reach the app. */
export async function connect(core: Core): Promise<void> {
  if (isInMemory(core)) throw new Error(IN_MEMORY);
  await ping(core, TIME_TO_CONNECT).catch((error: unknown) => {
    throw new Error(`the ${core.storeName} store can't be reached: ${asError(error).message}`);
  });
}
