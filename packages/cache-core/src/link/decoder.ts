import { nextTick } from 'node:process';
import { decode } from '../records/format.js';
import type { StoredRecord } from '../records/records.js';

/** Decodes a buffer once, however many readers a store gives it to. */
export class Decoder {
  private readonly lasting = new WeakMap<Buffer, StoredRecord>();
  private arriving: Map<string, StoredRecord> | undefined;

  /** For an answer that came at once: a local tier gives the same buffer for as long as it keeps it. */
  ofCopy(key: string, bytes: Buffer): StoredRecord {
    let record = this.lasting.get(bytes);
    if (!record) this.lasting.set(bytes, (record = decode(key, bytes)));
    return record;
  }

  /** For one that came later. Reads that a store merged get one buffer, all before the next tick. */
  ofReply(key: string, bytes: Buffer): StoredRecord {
    const known = this.arriving?.get(key);
    if (known?.bytes === bytes) return known;
    if (!this.arriving) {
      // A new map each time: one that is cleared and reused makes V8 promote the records.
      this.arriving = new Map();
      nextTick(() => (this.arriving = undefined));
    }
    const record = decode(key, bytes);
    this.arriving.set(key, record);
    return record;
  }
}
