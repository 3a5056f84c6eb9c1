import { dependOn } from '../scope/declarations.js';
import { OUTDATED } from '../scope/dependency-set.js';
import type { TrackedCache } from '../scope/tracked-cache.js';
import { ifStoreFails } from '../storage/guarded-store.js';
import type { Slot } from '../storage/record-store.js';
import type { Payload, StateRecord } from '../storage/records.js';
import { type Codec, type Encoding, packNamed, serializeDespite, structuredCodec } from './codec.js';
import type { ValueTypes } from './types.js';

const bodyOf = (slot: Slot): Buffer | undefined => (slot?.kind === 'state' ? slot.bodies[0] : undefined);

/** Global state: named values with no expiry, which outlast a flush and on which entries can depend. */
export class GlobalState {
  private readonly codec: Codec;

  constructor(private readonly cache: TrackedCache & { readonly types: ValueTypes }) {
    // Always bytes, whatever the cache's serializer: two states can then be compared.
    this.codec = structuredCodec(false, cache.types);
  }

  async get(name: string): Promise<unknown> {
    const { keys, records } = this.cache;
    dependOn(this.cache, [keys.ownTag('state', name)], 'value');
    try {
      // Not from a local tier, whose copy could be older than the running computation's watermark.
      const [slot] = await records.readLatest([keys.state(name)]);
      return slot?.kind === 'state' ? this.codec.unpack(slot) : undefined;
    } catch (error) {
      dependOn(this.cache, [], 'value', OUTDATED);
      return ifStoreFails(undefined)(error);
    }
  }

  async set(name: string, value: unknown): Promise<void> {
    const { keys, records, tagVersions } = this.cache;
    const key = keys.state(name);
    const what = (): string => `cache.setState(): the state "${name}"`;
    let isWhole = true;
    const pack = (): Payload<Encoding> => {
      try {
        return this.codec.pack(value);
      } catch (error) {
        isWhole = false;
        return { meta: 'v8', bodies: [serializeDespite(error, value, what(), this.cache.events)] };
      }
    };
    const record: StateRecord | undefined =
      value === undefined ? undefined : { kind: 'state', ...packNamed({ pack }, value, what) };
    const removal = { tags: [keys.ownTag('state', name)] };
    const urgent = { urgent: true };
    let written = true;
    try {
      const [before] = await records.readLatest([key], urgent);
      // The change may be in what the copy lacks.
      if (record && isWhole && bodyOf(before)?.equals(record.bodies[0] as Buffer)) return;
      if (record) [written = false] = await records.write([{ key, record, ttl: undefined }], urgent);
      else await records.delete([key], urgent);
    } catch (error) {
      // A write that timed out may still land.
      tagVersions.backlog.remember(removal);
      throw error;
    }
    await tagVersions.invalidate(removal);
    await tagVersions.purger?.purge(removal);
    if (!written && this.cache.reach !== 'none')
      throw new RangeError(`${what()} was refused by the ${this.cache.storeName} store`);
  }
}
