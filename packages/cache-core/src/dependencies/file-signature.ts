import { type BigIntStats, readFileSync, statSync } from 'node:fs';
import { LRUCache } from 'lru-cache';
import { digest } from '../storage/canonical.js';

const LARGEST_READ = 256 * 1024;
// The coarsest timestamps in common use. Within this time, a second write may leave them unchanged.
const TIMESTAMP_STEP = 2000;
const ABSENT_CODES = new Set(['ENOENT', 'ENOTDIR']);

const settledContents = new LRUCache<string, string>({ maxSize: 20_000, sizeCalculation: () => 1 });

export function isAbsence(error: unknown): boolean {
  return ABSENT_CODES.has((error as NodeJS.ErrnoException).code ?? '');
}

function contentsOf(path: string, stats: BigIntStats): string {
  const identity = `${stats.dev} ${stats.ino} ${stats.ctimeNs} ${stats.mtimeNs} ${stats.size}`;
  if (!stats.isFile() || stats.size > LARGEST_READ) return identity;
  let contents = settledContents.get(identity);
  if (contents !== undefined) return contents;
  try {
    contents = digest(readFileSync(path));
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EACCES') return identity;
    throw error;
  }
  if (Date.now() - Number(stats.ctimeMs) > TIMESTAMP_STEP) settledContents.set(identity, contents);
  return contents;
}

/**
 * Text that changes when the file does. A small file's contents count too, since two quick writes can share
 * a timestamp; they are read again only while that is possible. It is synchronous, so that
 * `addDependency()` has taken its sample before the caller reads the file.
 */
export function fileSignature(path: string): string {
  try {
    const stats = statSync(path, { bigint: true, throwIfNoEntry: false });
    return stats ? `${stats.mtimeNs} ${contentsOf(path, stats)}` : 'absent';
  } catch (error) {
    if (isAbsence(error)) return 'absent';
    throw error;
  }
}
