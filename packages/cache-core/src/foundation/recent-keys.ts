import { LRUCache } from 'lru-cache';

const MOST_KEYS = 1000;

/** A bounded set of keys, each of which leaves it after a while. */
export class RecentKeys {
  private readonly until = new LRUCache<string, number>({ maxSize: MOST_KEYS, sizeCalculation: () => 1 });

  constructor(readonly span: number) {}

  add(key: string): void {
    this.until.set(key, Date.now() + this.span);
  }

  has(key: string): boolean {
    return Date.now() < (this.until.get(key) ?? 0);
  }

  delete(key: string): void {
    this.until.delete(key);
  }
}
