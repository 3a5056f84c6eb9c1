import type { Core } from '../core.js';
import { ifStoreFails } from '../link/guarded-store.js';
import type { Slot } from '../link/link.js';
import type { StateRecord } from '../records/records.js';
import { OUTDATED } from '../scope/basis.js';
import { packNamed, structuredCodec } from './codec.js';

// Always bytes, whatever the cache's serializer: two states can then be compared.
const codec = structuredCodec(false);

const bodyOf = (slot: Slot): Buffer | undefined => (slot?.kind === 'state' ? slot.bodies[0] : undefined);

/** Global state: named values with no expiry, which outlast a flush and on which entries can depend. */
export class GlobalState {
  constructor(private readonly core: Core) {}

  async get(name: string): Promise<unknown> {
    const { keys, link } = this.core;
    this.core.restOn([keys.ownTag('state', name)], 'value');
    try {
      // Not from a local tier, whose copy could be older than the mark of the running computation.
      const [slot] = await link.readLatest([keys.state(name)]);
      return slot?.kind === 'state' ? codec.unpack(slot) : undefined;
    } catch (error) {
      this.core.restOn([], 'value', OUTDATED);
      return ifStoreFails(undefined)(error);
    }
  }

  async set(name: string, value: unknown): Promise<void> {
    const { keys, link, ledger } = this.core;
    const key = keys.state(name);
    const what = (): string => `cache.setState(): the state "${name}"`;
    const record: StateRecord | undefined =
      value === undefined ? undefined : { kind: 'state', ...packNamed(codec, value, what) };
    const removal = { tags: [keys.ownTag('state', name)] };
    const urgent = { urgent: true };
    let written = true;
    try {
      const [before] = await link.readLatest([key], urgent);
      if (record && bodyOf(before)?.equals(record.bodies[0] as Buffer)) return;
      if (record) [written = false] = await link.write([{ key, record, ttl: undefined }], urgent);
      else await link.delete([key], urgent);
    } catch (error) {
      // A write that timed out may still land.
      ledger.backlog.remember(removal);
      throw error;
    }
    await ledger.invalidate(removal);
    if (!written && this.core.reach !== 'none')
      throw new RangeError(`${what()} was refused by the ${this.core.storeName} store`);
  }
}
