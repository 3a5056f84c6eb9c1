import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { checkOptions, required, rule } from '../../foundation/check.js';
import type { Duration } from '../../foundation/duration.js';
import { aSize, bytesOf, type Size } from '../../foundation/size.js';
import { warnOfSurplus } from '../../foundation/surplus.js';
import { STORE_FULL, type StoreItem, type StoreSwap } from '../../storage/store.js';
import { LateWrites } from '../late-writes.js';
import { aPruneInterval, type PrunableStore, PruneTimer } from '../pruning.js';
import { DiskQuota } from './disk-quota.js';
import { roomFor } from './item-file.js';
import { Items } from './items.js';
import { isDiskFull, Layout } from './layout.js';
import { KeyQueues } from './queues.js';
import { Sweeper } from './sweeper.js';

export interface FileStoreOptions {
  /** A directory on a local disk. It is made if it is missing, and may hold other files too. */
  directory: string | URL;
  /** The most disk that the store takes, each file counted in blocks of 4 kB. Default: 1 GB. */
  maxSize?: Size;
  /** How often expired files are removed, or `false` to leave that to `prune()`. Default: 10 minutes. */
  pruneEvery?: Duration | false;
}

const RULES = {
  directory: required(
    rule('a path, or a file: URL', (value) =>
      typeof value === 'string' ? /^[^\0]+$/.test(value) : (value as URL | null)?.protocol === 'file:',
    ),
  ),
  maxSize: rule(
    "a size of 64 kB or more, in bytes or as text such as '500 MB'",
    (value) => aSize.accepts(value) && bytesOf(value as Size) >= 64 * 1024,
  ),
  pruneEvery: aPruneInterval,
};
// Longer than it takes to break the lock of a process that was killed.
const TIMEOUT = 2000;
const LARGEST_FILE = 2 ** 30;

function markIfFull(error: unknown): never {
  if (!isDiskFull(error)) throw error;
  throw Object.assign(new Error((error as Error).message, { cause: error }), { code: STORE_FULL });
}

/**
 * A store in a directory, which the processes of one machine can share. It suits large entries, and
 * drops the least recently used first.
 *
 * @example
 * createCache({ store: fileStore({ directory: '/var/cache/shop', maxSize: '5gb' }) });
 */
export function fileStore(options: FileStoreOptions): PrunableStore {
  warnOfSurplus('fileStore()', arguments, 1);
  checkOptions('fileStore()', options, RULES);
  const { directory, maxSize = '1gb', pruneEvery = '10m' } = options;
  const maxBytes = bytesOf(maxSize);
  const layout = new Layout(typeof directory === 'string' ? resolve(directory) : fileURLToPath(directory));
  const [items, sweeper] = [new Items(layout), new Sweeper(layout)];
  const [queues, lateWrites] = [new KeyQueues(), new LateWrites()];
  const quota = new DiskQuota(maxBytes, sweeper);
  const timer = new PruneTimer(pruneEvery, () => quota.prune());

  function queued<T>(key: string, change: () => Promise<T>): Promise<T> {
    timer.start();
    return queues.run(key, change).catch(markIfFull);
  }

  async function withRoom(key: string, value: Buffer, write: () => Promise<boolean>): Promise<boolean> {
    return value.length <= LARGEST_FILE && quota.spend(roomFor(key, value), write);
  }

  function setOne(item: StoreItem): Promise<boolean> {
    const assertNotAbandoned = lateWrites.begin();
    return queued(item.key, async () => {
      const stored = await withRoom(item.key, item.value, () => items.write(item, assertNotAbandoned));
      if (!stored) await items.remove(item.key);
      return stored;
    });
  }

  function swapOne(item: StoreSwap): Promise<boolean> {
    const swap = (): Promise<boolean> => items.swap(item);
    return queued(item.key, () => (item.value ? withRoom(item.key, item.value, swap) : swap()));
  }

  return {
    name: 'file',
    timeout: TIMEOUT,
    get: (keys) => Promise.all(keys.map((key) => items.read(key))),
    set: (batch) => Promise.all(batch.map(setOne)),
    swap: (batch) => Promise.all(batch.map(swapOne)),
    async delete(keys) {
      await Promise.all(keys.map((key) => queued(key, () => items.remove(key))));
    },
    increment: (key, initial) => queued(key, () => items.increment(key, initial)),
    clear: (prefix) => sweeper.clear(prefix),
    usage: async () => ({ ...(await sweeper.usage()), maxBytes }),
    prune: () => quota.prune(),
    abandonWrites: lateWrites.abandon,
    close() {
      timer.stop();
      return quota.idle();
    },
  };
}
