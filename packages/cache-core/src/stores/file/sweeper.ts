import type { Stats } from 'node:fs';
import { lstat, unlink } from 'node:fs/promises';
import type { StoreUsage } from '../../storage/store.js';
import { type Head, onDisk, readHead } from './item-file.js';
import { breakWrite } from './item-lock.js';
import { ifGone, type Layout } from './layout.js';
import { Slots } from './turns.js';

const AT_ONCE = 8;
const ABANDONED_AFTER = 60_000;

interface Seen {
  readonly path: string;
  readonly size: number;
  readonly usedAt: number;
  /** A hint: the file may have been copied, or replaced since. */
  readonly expiresAt: number;
}

const statOf = (path: string): Promise<Stats | undefined> => lstat(path).catch(ifGone(undefined));
const totalOf = (files: readonly Seen[]): number => files.reduce((sum, { size }) => sum + onDisk(size), 0);

/**
 * Goes through all of a store's files. It takes no locks: at worst it removes an item that was written
 * a moment ago, and a store may lose any item.
 */
export class Sweeper {
  private readonly slots = new Slots(AT_ONCE);

  constructor(private readonly layout: Layout) {}

  async usage(): Promise<StoreUsage> {
    const files: Seen[] = [];
    for await (const { items } of this.layout.shards()) files.push(...(await this.look(items)));
    const now = Date.now();
    return { items: files.filter((file) => file.expiresAt > now).length, bytes: totalOf(files) };
  }

  async clear(prefix: string): Promise<void> {
    for await (const { items } of this.layout.shards()) {
      await this.removeIf(await this.look(items), (head) => head?.key.startsWith(prefix) ?? false);
    }
  }

  /** Removes what has expired, then the least recently used down to `target` bytes. Answers the bytes left. */
  async sweep(target: number): Promise<number> {
    const left: Seen[] = [];
    for await (const { items, writes } of this.layout.shards()) {
      await this.breakAbandoned(writes);
      const [files, now] = [await this.look(items), Date.now()];
      const due = files.filter((file) => file.expiresAt <= now);
      const removed = new Set(await this.removeIf(due, (head) => !head || head.expiresAt <= now));
      left.push(...files.filter((file) => !removed.has(file)));
    }
    let total = totalOf(left);
    left.sort((one, other) => other.usedAt - one.usedAt);
    while (total > target && left.length > 0) {
      const oldest = [left.pop() as Seen];
      while (left.length > 0 && oldest.length < AT_ONCE && total - totalOf(oldest) > target) {
        oldest.push(left.pop() as Seen);
      }
      total -= totalOf(await this.removeIf(oldest, (head) => !head?.keep));
    }
    return total;
  }

  private async look(paths: readonly string[]): Promise<Seen[]> {
    const lookAt = async (path: string): Promise<Seen[]> => {
      const stats = await statOf(path);
      return stats ? [{ path, size: stats.size, usedAt: stats.atimeMs, expiresAt: stats.mtimeMs }] : [];
    };
    return (await Promise.all(paths.map((path) => this.slots.run(() => lookAt(path))))).flat();
  }

  private async removeIf(
    files: readonly Seen[],
    mayGo: (head: Head | undefined) => boolean,
  ): Promise<Seen[]> {
    const remove = async (file: Seen): Promise<Seen[]> => {
      if (!mayGo(await readHead(file.path))) return [];
      await unlink(file.path).catch(ifGone(undefined));
      return [file];
    };
    return (await Promise.all(files.map((file) => this.slots.run(() => remove(file))))).flat();
  }

  private async breakAbandoned(directories: readonly string[]): Promise<void> {
    for (const directory of directories) {
      const stats = await statOf(directory);
      if (stats && Date.now() - stats.mtimeMs > ABANDONED_AFTER) await breakWrite(directory);
    }
  }
}
