import { hash } from 'node:crypto';
import { chmod, lstat, mkdir, readdir } from 'node:fs/promises';
import { join } from 'node:path';

/*
 * <directory>/x-cache-items/<2 hex digits>/<62 hex digits>.item          the SHA-256 of the key
 *                                                         .item.lock/    a write that is under way
 *                                                         .item.<token>/ one that waits for the lock
 */
const ROOT = 'x-cache-items';
const SHARD = /^[\da-f]{2}$/;
const OWN_NAME = /^[\da-f]{62}\.item(\.lock|\.[\da-f]{24})?$/;

export const [PRIVATE_DIRECTORY, PRIVATE_FILE] = [0o700, 0o600];

export const codeOf = (error: unknown): string => (error as NodeJS.ErrnoException).code ?? '';

export const isDiskFull = (error: unknown): boolean => ['ENOSPC', 'EDQUOT'].includes(codeOf(error));

/** For `catch`: a file that another process has removed is no fault. */
export function ifGone<T>(fallback: T): (error: unknown) => T {
  return (error) => {
    if (codeOf(error) === 'ENOENT') return fallback;
    throw error;
  };
}

/** Where a store's files are. A name of any other form is not ours, and is never touched. */
export class Layout {
  private readonly root: string;
  private checked: Promise<void> | undefined;

  constructor(directory: string) {
    this.root = join(directory, ROOT);
  }

  pathOf(key: string): string {
    const name = hash('sha256', key, 'hex');
    return join(this.root, name.slice(0, 2), `${name.slice(2)}.item`);
  }

  /** Resolves once the directory exists, and is known to be this user's alone. */
  ready(): Promise<void> {
    return (this.checked ??= this.makeRoot().catch((error: unknown) => {
      this.checked = undefined;
      throw error;
    }));
  }

  /** Makes the directory for an item. The root may have been removed too, and made again by anyone. */
  async makeShardFor(path: string): Promise<void> {
    await this.makeRoot();
    await mkdir(join(path, '..'), { recursive: true, mode: PRIVATE_DIRECTORY });
  }

  /** The paths of our items, and of the directories of unfinished writes, a shard at a time. */
  async *shards(): AsyncGenerator<{ items: string[]; writes: string[] }> {
    await this.ready();
    for (const shard of await readdir(this.root, { withFileTypes: true }).catch(ifGone([]))) {
      if (!shard.isDirectory() || !SHARD.test(shard.name)) continue;
      const directory = join(this.root, shard.name);
      const own = { items: [] as string[], writes: [] as string[] };
      for (const entry of await readdir(directory, { withFileTypes: true }).catch(ifGone([]))) {
        const match = OWN_NAME.exec(entry.name);
        if (match && (match[1] ? entry.isDirectory() : entry.isFile())) {
          (match[1] ? own.writes : own.items).push(join(directory, entry.name));
        }
      }
      yield own;
    }
  }

  private async makeRoot(): Promise<void> {
    await mkdir(this.root, { recursive: true, mode: PRIVATE_DIRECTORY });
    const stats = await lstat(this.root);
    // Whoever can write here can make the app serve anything.
    if (!stats.isDirectory() || stats.uid !== (process.geteuid?.() ?? stats.uid)) {
      throw new Error(`${this.root} must be a directory of this user's, and not a link`);
    }
    if ((stats.mode & 0o077) !== 0) await chmod(this.root, PRIVATE_DIRECTORY);
  }
}
