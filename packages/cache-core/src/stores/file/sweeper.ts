import type { Stats } from 'node:fs';
import { lstat, unlink } from 'node:fs/promises';
import type { StoreUsage } from '../../storage/store.js';
import { type Head, onDisk, readHead } from './item-file.js';
import { breakWrite } from './item-lock.js';
import { ifGone, type Layout } from './layout.js';
import { Semaphore } from './queues.js';

const AT_ONCE = 8;
const ABANDONED_AFTER = 60_000;

interface FileInfo {
  readonly path: string;
  readonly size: number;
  readonly usedAt: number;
  /** A hint: the file may have been copied, or replaced since. */
  readonly expiresAt: number;
}

const statOf = (path: string): Promise<Stats | undefined> => lstat(path).catch(ifGone(undefined));
const totalOf = (files: readonly FileInfo[]): number =>
  files.reduce((sum, { size }) => sum + onDisk(size), 0);

/**
 * Goes through all of a store's files. It takes no locks: at worst it removes an item that was written
 * a moment ago, and a store may lose any item.
 */
export class Sweeper {
  private readonly semaphore = new Semaphore(AT_ONCE);

  constructor(private readonly layout: Layout) {}

  async usage(): Promise<StoreUsage> {
    const files: FileInfo[] = [];
    for await (const { items } of this.layout.shards()) files.push(...(await this.statAll(items)));
    const now = Date.now();
    return { items: files.filter((file) => file.expiresAt > now).length, bytes: totalOf(files) };
  }

  async clear(prefix: string): Promise<void> {
    for await (const { items } of this.layout.shards()) {
      await this.removeIf(await this.statAll(items), (head) => head?.key.startsWith(prefix) ?? false);
    }
  }

  /** Removes what has expired, then the least recently used down to `target` bytes. Answers the bytes left. */
  async sweep(target: number): Promise<number> {
    const left: FileInfo[] = [];
    for await (const { items, writes } of this.layout.shards()) {
      await this.breakAbandoned(writes);
      const [files, now] = [await this.statAll(items), Date.now()];
      const due = files.filter((file) => file.expiresAt <= now);
      const removed = new Set(await this.removeIf(due, (head) => !head || head.expiresAt <= now));
      left.push(...files.filter((file) => !removed.has(file)));
    }
    let total = totalOf(left);
    left.sort((one, other) => other.usedAt - one.usedAt);
    while (total > target && left.length > 0) {
      const oldest = [left.pop() as FileInfo];
      while (left.length > 0 && oldest.length < AT_ONCE && total - totalOf(oldest) > target) {
        oldest.push(left.pop() as FileInfo);
      }
      total -= totalOf(await this.removeIf(oldest, (head) => !head?.keep));
    }
    return total;
  }

  private async statAll(paths: readonly string[]): Promise<FileInfo[]> {
    const statOne = async (path: string): Promise<FileInfo[]> => {
      const stats = await statOf(path);
      return stats ? [{ path, size: stats.size, usedAt: stats.atimeMs, expiresAt: stats.mtimeMs }] : [];
    };
    return (await Promise.all(paths.map((path) => this.semaphore.run(() => statOne(path))))).flat();
  }

  private async removeIf(
    files: readonly FileInfo[],
    mayGo: (head: Head | undefined) => boolean,
  ): Promise<FileInfo[]> {
    const remove = async (file: FileInfo): Promise<FileInfo[]> => {
      if (!mayGo(await readHead(file.path))) return [];
      await unlink(file.path).catch(ifGone(undefined));
      return [file];
    };
    return (await Promise.all(files.map((file) => this.semaphore.run(() => remove(file))))).flat();
  }

  private async breakAbandoned(directories: readonly string[]): Promise<void> {
    for (const directory of directories) {
      const stats = await statOf(directory);
      if (stats && Date.now() - stats.mtimeMs > ABANDONED_AFTER) await breakWrite(directory);
    }
  }
}
