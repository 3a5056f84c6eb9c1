import { randomBytes } from 'node:crypto';
import { mkdir, readdir, rename, rmdir, unlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import type { StoreItem } from '../../storage/store.js';
import { writeItem } from './item-file.js';
import { codeOf, ifGone, type Layout, PRIVATE_DIRECTORY, PRIVATE_FILE } from './layout.js';

const TOKEN = /^[\da-f]{24}$/;
const BREAK_AFTER = 500;
const GIVE_UP_AFTER = 30_000;
const SLOWEST_POLL = 20;
// Windows says EPERM, even if the directory is empty.
const TAKEN = ['ENOTEMPTY', 'EEXIST', ...(process.platform === 'win32' ? ['EPERM'] : [])];

const succeeds = (step: Promise<void>): Promise<boolean> => step.then(() => true, ifGone(false));
const removeIfEmpty = (directory: string): Promise<void> => rmdir(directory).catch(() => undefined);

async function tokensIn(directory: string): Promise<string[]> {
  return (await readdir(directory).catch(ifGone([]))).filter((name) => TOKEN.test(name));
}

/** Aborts another writer's unfinished write. If that writer is still alive, it notices and starts again. */
export async function breakWrite(directory: string, tokens?: readonly string[]): Promise<void> {
  for (const token of tokens ?? (await tokensIn(directory))) await succeeds(unlink(join(directory, token)));
  await removeIfEmpty(directory);
}

/**
 * Removes an item with no lock, which a full disk has no room for. A swap that holds the lock may have read
 * the item, and would bring it back. So that write is broken, and if it was quicker, the item is removed again.
 */
export async function removeWithoutLock(path: string): Promise<void> {
  await succeeds(unlink(path));
  do await breakWrite(`${path}.lock`);
  while (await succeeds(unlink(path)));
}

/**
 * A lock on one item, across processes.
 *
 * **Guarantee:** writes to an item are atomic, and a reader sees the old item or the new one, whole. A
 * process that is killed or frozen blocks others only briefly, and can't commit once it has lost the lock.
 *
 * **How:** a writer prepares a directory that holds one randomly named file, its *token*, and renames the
 * directory to `<item>.lock`. The rename fails while another token is there. The token holds the new item,
 * so renaming it over the old item both commits the write and releases the lock, in one atomic step.
 * A waiter breaks a lock that is held too long by deleting its token. If the holder was only slow, its
 * commit finds nothing to rename, and it starts again.
 */
export class ItemLock {
  private readonly token = randomBytes(12).toString('hex');
  private directory: string;
  private released = false;

  constructor(private readonly path: string) {
    this.directory = `${path}.${this.token}`;
  }

  private get tokenPath(): string {
    return join(this.directory, this.token);
  }

  /** Waits for the lock. `item` is what `commit` will write. Answers `false` if it must be tried again. */
  async take(layout: Layout, item?: StoreItem): Promise<boolean> {
    const prepare = (): Promise<boolean> => succeeds(mkdir(this.directory, PRIVATE_DIRECTORY));
    if (!(await prepare()) && !(await layout.makeShardFor(this.path).then(prepare))) return false;
    const token = item
      ? writeItem(this.tokenPath, item, 'wx')
      : writeFile(this.tokenPath, '', { mode: PRIVATE_FILE });
    return (await succeeds(token)) && succeeds(this.moveIn(`${this.path}.lock`));
  }

  /** Writes the item into an empty token. It never creates the file, which would revive a broken lock. */
  fill(item: StoreItem): Promise<boolean> {
    return succeeds(writeItem(this.tokenPath, item, 'r+'));
  }

  /** Replaces the item, and releases the lock. Answers `false`, with nothing written, if it was broken. */
  async commit(): Promise<boolean> {
    return (this.released = await succeeds(rename(this.tokenPath, this.path)));
  }

  /** Removes the item, and releases the lock. Answers `false` if it was broken: a swap may undo this. */
  async remove(): Promise<boolean> {
    await succeeds(unlink(this.path));
    return (this.released = await succeeds(unlink(this.tokenPath)));
  }

  /** Cleans up, and never fails: a lock left behind is broken by the next writer, or pruned. */
  async cleanUp(): Promise<void> {
    if (!this.released) await unlink(this.tokenPath).catch(() => undefined);
    await removeIfEmpty(this.directory);
  }

  private async moveIn(lock: string): Promise<void> {
    const startedAt = performance.now();
    let holder = { token: '', since: startedAt };
    for (let wait = 1; ; wait = Math.min(wait * 2, SLOWEST_POLL)) {
      try {
        await rename(this.directory, lock);
        this.directory = lock;
        return;
      } catch (error) {
        if (!TAKEN.includes(codeOf(error)) || performance.now() - startedAt > GIVE_UP_AFTER) throw error;
      }
      const tokens = await tokensIn(lock);
      const now = performance.now();
      if (tokens.join() !== holder.token) holder = { token: tokens.join(), since: now };
      if (tokens.length === 0 || now - holder.since > BREAK_AFTER) await breakWrite(lock, tokens);
      await pause(wait * Math.random());
    }
  }
}
