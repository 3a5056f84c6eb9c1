import { Events } from '../foundation/events.js';
import { type MaybePromise, then } from '../foundation/maybe.js';
import { GuardedStore } from './guarded-store.js';
import { RecordStore, type Slot } from './record-store.js';
import { type Note, ttlUntil } from './records.js';
import type { Store } from './store.js';

/** A member of a list that several processes add to. */
export interface Listed {
  readonly id: string;
  /** When it leaves the list, in milliseconds since 1970. */
  readonly until: number;
}

const ATTEMPTS = 4;
const QUIET_TIMEOUT = 1000;

/** For notes that are written on a timer. A failure trips only a breaker of its own, and is no `error` event. */
export function quietRecords(store: Store): RecordStore {
  const events = new Events();
  events.on('error', () => undefined);
  // Without `abandonWrites`, by which a time-out here would drop the app's own queued writes.
  const plain: Store = {
    name: store.name,
    ...(store.heap && { heap: store.heap }),
    get: (keys, options) => store.get(keys, options),
    set: (items) => store.set(items),
    swap: (items) => store.swap(items),
    delete: (keys) => store.delete(keys),
  };
  return new RecordStore(new GuardedStore(plain, QUIET_TIMEOUT, events));
}

/** The members of the list that a slot holds, newest first. */
export function listIn<Item extends Listed>(slot: Slot): Item[] {
  const now = Date.now();
  return slot?.kind === 'note' ? (slot.meta as Item[]).filter(({ until }) => now < until) : [];
}

/**
 * Puts an item at the head of the list at `key`, in place of any with its id, and returns the others. The oldest
 * drop out once the list is over `mostCharacters`. After a few conflicts with other writers it gives up.
 */
export function addToList<Item extends Listed>(
  records: RecordStore,
  key: string,
  item: Item,
  mostCharacters: number,
): MaybePromise<Item[]> {
  const add = (expected: Slot, attempt: number): MaybePromise<Item[]> => {
    const others = listIn<Item>(expected).filter(({ id }) => id !== item.id);
    let room = mostCharacters;
    const meta = [item, ...others.filter((other) => (room -= JSON.stringify(other).length) >= 0)];
    const record: Note = { kind: 'note', meta, bodies: [] };
    const ttl = ttlUntil(Math.max(...meta.map(({ until }) => until)));
    return then(records.swapOne({ key, expected, record, ttl }), (swapped) =>
      swapped || attempt === ATTEMPTS
        ? others
        : then(records.readLatest([key]), ([slot]) => add(slot, attempt + 1)),
    );
  };
  // Most lists are new, which this way takes one round trip.
  return add(undefined, 1);
}
