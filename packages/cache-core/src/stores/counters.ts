import type { Store } from '../storage/store.js';

const DIGITS = /^\d{1,16} *$/;
const ATTEMPTS = 10;

/** What a counter holds after one more increment. An absent or damaged one counts as `initial`. */
export function nextCount(current: Buffer | undefined, initial: number): number {
  const text = current && current.length <= 20 ? current.toString('latin1') : '';
  const sum = DIGITS.test(text) ? Number(text) + 1 : NaN;
  return Number.isSafeInteger(sum) ? sum : initial + 1;
}

/** An `increment` from a server's own `addOne`, which answers `NaN` for an absent or damaged counter. */
export function incrementBy(
  addOne: (key: string) => Promise<number>,
  store: Pick<Store, 'get' | 'swap'>,
): NonNullable<Store['increment']> {
  return async (key, initial) => {
    for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
      const sum = await addOne(key);
      if (Number.isSafeInteger(sum)) return sum;
      const [expected] = await store.get([key]);
      const count = nextCount(expected, initial);
      const [swapped] = await store.swap([
        { key, expected, value: Buffer.from(String(count)), ttl: undefined },
      ]);
      if (swapped) return count;
    }
    throw new Error('the counter could not be started');
  };
}
