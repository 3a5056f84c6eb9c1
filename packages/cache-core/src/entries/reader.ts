import debug from 'debug';
import type { Core } from '../core.js';
import { ifStoreFails } from '../link/guarded-store.js';
import type { Slot } from '../link/link.js';
import { all, attempt, type MaybePromise, then } from '../maybe.js';
import { openCachesNamed } from '../open-caches.js';
import type { Entry, ForeignStamps, Stamps } from '../records/records.js';
import type { RequestContext } from '../scope/request-context.js';
import type { Found } from './found.js';

const trace = debug('x-cache:lookup');

/** Says why an entry that is there can't be served. */
function turnDown(why: string, subject: unknown): false {
  trace(why, subject);
  return false;
}

function matches({ keys, versions }: Stamps, slotAt: (index: number) => Slot): boolean {
  for (let index = 0; index < versions.length; index++) {
    const slot = slotAt(index);
    if (slot?.kind !== 'tag' || slot.version !== versions[index])
      return turnDown('%s was invalidated or evicted', keys[index]);
  }
  return true;
}

/** Whether each set of stamps is current, in one read however many there are. */
function checkStamps(core: Core, stamped: readonly Stamps[]): MaybePromise<boolean[]> {
  if (stamped.length === 0) return [];
  if (stamped.length === 1) {
    const only = stamped[0] as Stamps;
    return then(core.link.readTags(only.keys), (slots) => [matches(only, (index) => slots[index])]);
  }
  const keys = [...new Set(stamped.flatMap((stamps) => stamps.keys))];
  return then(core.link.readTags(keys), (slots) => {
    const byKey = new Map(keys.map((key, index) => [key, slots[index]]));
    return stamped.map((stamps) => matches(stamps, (index) => byKey.get(stamps.keys[index] as string)));
  });
}

function voucherFor(stamps: ForeignStamps): MaybePromise<Core | undefined> {
  const candidates = openCachesNamed(stamps.cache);
  const verdicts = candidates.map((core) =>
    attempt(
      () => then(core.ledger.backlog.drain(), () => checkStamps(core, [stamps])),
      ifStoreFails([false]),
    ),
  );
  return then(all(verdicts), (answers) => candidates.find((_, index) => answers[index]?.[0]));
}

/** Looks entries up in two reads: the entries, then the records of all their tags. */
export class Reader {
  constructor(private readonly core: Core) {}

  /** Never fails: a store's fault gives the state `failed`. It answers at once if the store does. */
  find<Meta>(keys: readonly string[], request: RequestContext | undefined): MaybePromise<Found<Meta>[]> {
    const { ledger, link } = this.core;
    const distinct = keys.length > 1 ? [...new Set(keys)] : keys;
    const found = attempt(
      () =>
        then(
          then(ledger.backlog.drain(), () => link.read(distinct)),
          (slots) => this.judge(distinct, slots, request),
        ),
      (error) => ifStoreFails(distinct.map((key): Found => ({ key, state: 'failed' })))(error),
    ) as MaybePromise<Found<Meta>[]>;
    if (distinct.length === keys.length) return found;
    return then(found, (answers) => {
      const byKey = new Map(answers.map((answer) => [answer.key, answer]));
      return keys.map((key) => byKey.get(key) as Found<Meta>);
    });
  }

  /** Tells which of the slots hold valid entries. */
  judge(
    keys: readonly string[],
    slots: readonly Slot[],
    request: RequestContext | undefined,
  ): MaybePromise<Found[]> {
    const now = Date.now();
    const candidates = slots.filter((slot) => this.isUsable(slot, now));
    const verdicts = checkStamps(
      this.core,
      candidates.map((entry) => entry.stamps),
    );
    return then(verdicts, (current) => {
      let next = 0;
      const answers = keys.map((key, index): MaybePromise<Found> => {
        const slot = slots[index];
        const valid = slot !== undefined && slot === candidates[next] && current[next++];
        return valid ? this.checkOutside(key, slot as Entry, request) : { key, state: 'absent', slot };
      });
      return all(answers);
    });
  }

  private isUsable(slot: Slot, now: number): slot is Entry {
    if (slot?.kind !== 'entry' || now >= slot.keepUntil) return false;
    return slot.holes.every((name) => this.core.holes.has(name) || turnDown('hole %o is unknown here', name));
  }

  /** Checks what lies outside this cache's store: dependencies, and the tags of other caches. */
  private checkOutside(key: string, entry: Entry, request: RequestContext | undefined): MaybePromise<Found> {
    const valid = (vouchers?: Core[]): Found => {
      const state = Date.now() < entry.freshUntil ? 'fresh' : 'stale';
      return { key, state, entry, slot: entry, vouchers };
    };
    if (entry.samples.length === 0 && entry.foreign.length === 0) return valid();
    const { sampler } = this.core;
    const unchanged = entry.samples.map(([id, stored]) => {
      const probe = sampler.find(id);
      if (!probe) return turnDown('dependency %s is unknown here', id);
      return then(
        sampler.sample(probe, request),
        (sample) => sample === stored || turnDown('dependency %s changed', id),
      );
    });
    return then(all(entry.foreign.map(voucherFor)), (vouchers) =>
      then(all(unchanged), (same) =>
        same.every(Boolean) && vouchers.every(Boolean)
          ? valid(vouchers as Core[])
          : { key, state: 'absent', slot: entry },
      ),
    );
  }
}
