import type { StoreItem, StoreSwap } from '../../storage/store.js';
import type { Argument } from './client.js';
import type { Connection } from './connection.js';
import { INCREMENT, REMOVE, SET, SWAP } from './scripts.js';

type Write = Omit<StoreSwap, 'expected'>;

/** The calls that change what Redis holds. */
export class Writes {
  constructor(
    private readonly connection: Connection,
    private readonly maxItemSize: number,
  ) {}

  async set(items: readonly StoreItem[]): Promise<boolean[]> {
    await this.run(SET, items, ({ value, ttl }) => (this.fits(value) ? [value, ttl ?? ''] : ['', REMOVE]));
    return items.map(({ value }) => this.fits(value));
  }

  async swap(items: readonly StoreSwap[]): Promise<boolean[]> {
    const fitting = items.filter(({ value }) => this.fits(value));
    const replies = await this.run(SWAP, fitting, ({ expected, value, ttl }) => [
      expected ? 1 : 0,
      expected ?? '',
      value ?? '',
      value ? (ttl ?? '') : REMOVE,
    ]);
    let next = 0;
    return items.map(({ value }) => this.fits(value) && Number(replies[next++]) === 1);
  }

  async delete(keys: readonly string[]): Promise<void> {
    const { connection } = this;
    await connection.bySlot(
      keys.map((key) => connection.prefix + key),
      async (some) => [await connection.send('unlink', some)],
    );
  }

  // Counting twice only leaves a gap in the numbers, so the client may repeat it.
  async increment(key: string, initial: number): Promise<number> {
    const { connection } = this;
    const sum = await connection.send<Buffer>('eval', [INCREMENT, 1, connection.prefix + key, initial]);
    return Number(sum.toString());
  }

  private fits(value: Buffer | undefined): boolean {
    return (value?.length ?? 0) <= this.maxItemSize;
  }

  private async run<Item extends Write>(
    script: string,
    items: readonly Item[],
    argumentsOf: (item: Item) => Argument[],
  ): Promise<unknown[]> {
    if (items.length === 0) return [];
    const { connection } = this;
    return connection.bySlot(items, (some) => {
      const keys = some.map(({ key }) => connection.prefix + key);
      return connection.sendOnce('eval', [script, keys.length, ...keys, ...some.flatMap(argumentsOf)]);
    });
  }
}
