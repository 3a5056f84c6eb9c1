import { holdsExpected, type StoreItem, type StoreSwap } from '../../storage/store.js';
import { nextCount } from '../counters.js';
import { readValue } from './item-file.js';
import { ItemLock } from './item-lock.js';
import type { Layout } from './layout.js';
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

  remove(key: string): Promise<true> {
    return this.locked(key, undefined, async (lock) => (await lock.remove()) || AGAIN);
  }

  swap({ expected, value, ...rest }: StoreSwap): Promise<boolean> {
    const { key } = rest;
    return this.locked(key, value && { ...rest, value }, async (lock) => {
      if (!holdsExpected(await readValue(this.layout.pathOf(key), key), expected)) return false;
      return (await (value ? lock.commit() : lock.remove())) || AGAIN;
    });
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
