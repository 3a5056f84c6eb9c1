import type { StoreItem, StoreSwap } from '../../storage/store.js';
import type { Argument } from './client.js';
import { type Connection, joined } from './connection.js';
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

  delete(keys: readonly string[]): Promise<void> {
    const { connection } = this;
    return connection.unlink(keys.map((key) => connection.prefix + key));
  }

  // Counting twice only leaves a gap in the numbers, so the client may repeat it.
  async increment(key: string, initial: number): Promise<number> {
    const { connection } = this;
    const add = async (keys: readonly string[]): Promise<Buffer[]> => [
      await connection.send('eval', [INCREMENT, 1, ...keys, initial]),
    ];
    const [sum] = await joined(connection.bySlot([connection.prefix + key], String, add, true));
    return Number(String(sum));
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
    const keyOf = ({ key }: Item): string => connection.prefix + key;
    return joined(
      connection.bySlot(items, keyOf, (some) =>
        connection.sendOnce<unknown[]>('eval', [
          script,
          some.length,
          ...some.map(keyOf),
          ...some.flatMap(argumentsOf),
        ]),
      ),
    );
  }
}
