import { holdsExpected, type StoreItem, type StoreSwap } from '../../storage/store.js';
import { nextCount } from '../counters.js';
import { readValue } from './item-file.js';
import { ItemLock, removeWithoutLock } from './item-lock.js';
import { isDiskFull, type Layout } from './layout.js';
import { Semaphore } from './queues.js';

const AT_ONCE = 16;
const ATTEMPTS = 10;
const AGAIN = Symbol('the lock was broken');

/** The calls on one item, each atomic across processes. Reads take no lock, and never wait for writes. */
export class Items {
  private readonly reads = new Semaphore(AT_ONCE);
  private readonly writes = new Semaphore(AT_ONCE);

  constructor(private readonly layout: Layout) {}

  async read(key: string): Promise<Buffer | undefined> {
    await this.layout.ready();
    return this.reads.run(() => readValue(this.layout.pathOf(key), key));
  }

  write(item: StoreItem, assertNotAbandoned: () => void): Promise<true> {
    return this.locked(item.key, item, async (lock) => {
      assertNotAbandoned();
      return (await lock.commit()) || AGAIN;
    });
  }

  async remove(key: string): Promise<void> {
    try {
      await this.locked(key, undefined, async (lock) => (await lock.remove()) || AGAIN);
    } catch (error) {
      if (!isDiskFull(error)) throw error;
      await removeWithoutLock(this.layout.pathOf(key));
    }
  }

  async swap({ expected, value, ...rest }: StoreSwap): Promise<boolean> {
    const path = this.layout.pathOf(rest.key);
    const isAsExpected = async (): Promise<boolean> =>
      holdsExpected(await readValue(path, rest.key), expected);
    try {
      return await this.locked(rest.key, value && { ...rest, value }, async (lock) => {
        if (!(await isAsExpected())) return false;
        return (await (value ? lock.commit() : lock.remove())) || AGAIN;
      });
    } catch (error) {
      if (value || !isDiskFull(error)) throw error;
      // Not atomic, but at worst it removes a newer item, and a store may lose any.
      if (!(await isAsExpected())) return false;
      await removeWithoutLock(path);
      return true;
    }
  }

  increment(key: string, initial: number): Promise<number> {
    return this.locked(key, undefined, async (lock) => {
      const count = nextCount(await readValue(this.layout.pathOf(key), key), initial);
      const item = { key, value: Buffer.from(String(count)), ttl: undefined };
      return (await lock.fill(item)) && (await lock.commit()) ? count : AGAIN;
    });
  }

  private async locked<T>(
    key: string,
    item: StoreItem | undefined,
    change: (lock: ItemLock) => Promise<T | typeof AGAIN>,
  ): Promise<T> {
    await this.layout.ready();
    return this.writes.run(async () => {
      for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
        const lock = new ItemLock(this.layout.pathOf(key));
        try {
          const answer = (await lock.take(this.layout, item)) ? await change(lock) : AGAIN;
          if (answer !== AGAIN) return answer;
        } finally {
          await lock.cleanUp();
        }
      }
      throw new Error('other processes keep breaking the lock on an item');
    });
  }
}
