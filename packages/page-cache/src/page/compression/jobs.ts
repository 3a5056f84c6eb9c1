import { type Core, type Entry, type MaybePromise, RecentKeys } from '@x/cache-core/internal';
import type { Page, PageMeta } from '../page.js';
import { compress } from './compress.js';

/** Half of Node's thread pool, which file reads and DNS need too. */
const MAX_RUNNING = 2;
const MAX_JOBS = 32;
const MAX_BYTES = 16 * 1024 * 1024;
const PAUSE_AFTER_FAILURE = 60_000;

/** Compressions in progress, by entry id. Each stays until its result has been written to the store. */
const jobs = new Map<string, Promise<Page>>();
/** Entries whose compressed form could not be stored. Without this, every hit would compress them again. */
const unwanted = new RecentKeys(PAUSE_AFTER_FAILURE);
const waiting: (() => void)[] = [];
let running = 0;
let bytes = 0;

async function whenThreadIsFree(work: () => Promise<Page>): Promise<Page> {
  if (running === MAX_RUNNING) await new Promise<void>((resolve) => waiting.push(resolve));
  else running++;
  try {
    return await work();
  } finally {
    const next = waiting.shift();
    if (next) next();
    else running--;
  }
}

/**
 * A remote store transfers the whole entry on every hit, so it omits the plain body, which few clients want.
 */
const keepsPlain = (core: Core): boolean => core.reach !== 'shared' || core.storeName === 'tiered';

/**
 * Compresses an entry on the first hit that accepts a coding, and writes the result back to the store, so
 * pages that are never hit cost nothing. When too many jobs are queued, it returns the entry uncompressed.
 */
export function compressed(core: Core, key: string, entry: Entry<PageMeta>): MaybePromise<Page> {
  const started = jobs.get(entry.id);
  if (started) return started;
  const size = entry.bodies[0]?.length ?? 0;
  const isFull = jobs.size === MAX_JOBS || (jobs.size > 0 && bytes + size > MAX_BYTES);
  if (isFull || unwanted.has(entry.id)) return entry;

  const job = whenThreadIsFree(() => compress(entry, keepsPlain(core))).catch((error: unknown) => {
    core.events.error(error);
    return entry;
  });
  const keep = async (page: Page): Promise<void> => {
    if (page === entry || !(await core.writer.amend(key, entry, page))) unwanted.add(entry.id);
  };
  jobs.set(entry.id, job);
  bytes += size;
  core.inBackground(
    job.then(keep).finally(() => {
      jobs.delete(entry.id);
      bytes -= size;
    }),
  );
  return job;
}
