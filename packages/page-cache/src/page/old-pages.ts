import {
  attempt,
  type Core,
  type Found,
  ifStoreFails,
  type MaybePromise,
  then,
} from '@x/cache-core/internal';
import { folderTags } from './url-tags.js';

/*
 * Release 0.1 gave its pages no tags for their folders, so a wildcard purge can't find them. Instead it leaves
 * a note in the store, and from then on no such page is served. Later pages cost no read of that note.
 */

const NOTE = ['wildcard-purge'];
const RETRY_AFTER = 1000;

/** The caches that know of a wildcard purge. */
const purged = new WeakSet<Core>();
const retrying = new WeakSet<Core>();

/** Rejects if the store fails, and then keeps trying in the background. */
export async function retireOldPages(core: Core): Promise<void> {
  if (core.reach !== 'shared') return;
  purged.add(core);
  const record = { kind: 'state', meta: null, bodies: [] } as const;
  try {
    await core.records.write([{ key: core.keys.state(NOTE), record, ttl: undefined }], { urgent: true });
  } catch (error) {
    const retry = (): void => {
      retrying.delete(core);
      retireOldPages(core).catch(() => undefined);
    };
    if (!retrying.has(core) && !core.closing.aborted) setTimeout(retry, RETRY_AFTER).unref();
    retrying.add(core);
    throw error;
  }
}

/** Turns a page of 0.1's into a miss if there has been a wildcard purge. */
export function unlessRetired<Meta>(core: Core, found: Found<Meta>): MaybePromise<Found<Meta>> {
  if (!found.entry || found.entry.stamps.keys.includes(folderTags(core, '', '/')[0] as string)) return found;
  const readNote = (): MaybePromise<boolean> =>
    then(
      core.records.read([core.keys.state(NOTE)]),
      ([note]) => note !== undefined && Boolean(purged.add(core)),
    );
  return then(purged.has(core) || attempt(readNote, ifStoreFails(true)), (isRetired): Found<Meta> =>
    isRetired ? { ...found, state: 'absent', entry: undefined } : found,
  );
}
