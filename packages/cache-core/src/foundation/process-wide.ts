/** One value for the whole process, even when two copies of this package are installed. */
export function processWide<T>(name: string, create: () => T): T {
  const holder = globalThis as unknown as Record<symbol, T>;
  return (holder[Symbol.for(`x-cache.${name}`)] ??= create());
}

const time = processWide('logical-time', () => ({ now: 0 }));

/** Logical time: orders what happens in this process, whatever the clock does. */
export function tick(): number {
  return ++time.now;
}
