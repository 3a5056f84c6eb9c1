import { asError, type Core } from '@x/cache-core/internal';
import { ping } from '../common/store-status.js';

/** Longer than a cache's own time-out, which assumes an open connection. */
export const CONNECT_TIMEOUT = 5000;

const IN_MEMORY =
  "its store lives in the app's own memory, which this command can't reach. " +
  'Use the dashboard, restart the app, or give it a shared store';

export const isInMemory = (core: Core): boolean => core.reach === 'process';

/** Resolves once the store answers. Rejects if it is down, or is not shared with the app. */
export async function connect(core: Core): Promise<void> {
  if (isInMemory(core)) throw new Error(IN_MEMORY);
  await ping(core, CONNECT_TIMEOUT).catch((error: unknown) => {
    throw new Error(`the ${core.storeName} store can't be reached: ${asError(error).message}`);
  });
}
