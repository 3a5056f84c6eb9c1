import { type Core, type Entry, type MaybePromise, RecentKeys } from '@x/cache-core/internal';
import type { Page, PageMeta } from '../page.js';
import { compress } from './compress.js';

/** Half of Node's thread pool, which file reads and DNS need too. */
const MOST_RUNNING = 2;
const MOST_JOBS = 32;
const MOST_BYTES = 16 * 1024 * 1024;
const PAUSE_AFTER_FAILURE = 60_000;

/** By entry id, until the store has the result. */
const jobs = new Map<string, Promise<Page>>();
/** Entries that the store would not take back compressed, and that would be compressed for every hit. */
const unwanted = new RecentKeys(PAUSE_AFTER_FAILURE);
const waiting: (() => void)[] = [];
let running = 0;
let bytes = 0;

async function whenThreadIsFree(work: () => Promise<Page>): Promise<Page> {
  if (running === MOST_RUNNING) await new Promise<void>((resolve) => waiting.push(resolve));
  else running++;
  try {
    return await work();
  } finally {
    const next = waiting.shift();
    if (next) next();
    else running--;
  }
}

/** Where every hit carries the whole entry over a wire, the plain body is left out: few clients want it. */
const keepsPlain = (core: Core): boolean => core.reach !== 'shared' || core.storeName === 'tiered';

/**
 * Compresses an entry for the first hit that can use that, and puts the result back into the store. Pages
 * that are never hit cost nothing. When too many are waiting, the entry is answered as it is.
 */
export function compressed(core: Core, key: string, entry: Entry<PageMeta>): MaybePromise<Page> {
  const started = jobs.get(entry.id);
  if (started) return started;
  const size = entry.bodies[0]?.length ?? 0;
  const isFull = jobs.size === MOST_JOBS || (jobs.size > 0 && bytes + size > MOST_BYTES);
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
