import { crc32 } from 'node:zlib';
import { type CallOptions, ifStoreFails } from '../storage/guarded-store.js';
import type { Keyspace } from '../storage/keyspace.js';
import type { RecordStore } from '../storage/record-store.js';
import type { LogRecord } from '../storage/records.js';
import { precedes } from './counter.js';
import { layoutIn, recordKeyOf } from './generations.js';
import type { Touched } from './local-history.js';

const SLOTS = 512;
const SLOT_TTL = 5 * 60_000;
// A slot is written just after its number is drawn, so one that is missing may be on its way.
const READS = 3;

/**
 * The invalidation log: tells a process whether any process invalidated a tag during a computation. It
 * compares no clocks, and what it can't establish is `unknown`, which keeps the result from being stored.
 *
 * Every invalidation takes the next number from the shared counter, and writes its tags' checksums to the
 * slot for that number. A computation's watermark is a counter value read before it began, so only the
 * invalidations numbered from there up to the counter's latest value can have overlapped it. If the two are
 * equal, no slot is read.
 *
 * The slots are a fixed ring, so their number is bounded however many tags there are. A slot that is
 * missing or overwritten, or a counter that was lost and restarted, gives `unknown`.
 */
export class SharedLog {
  constructor(
    private readonly records: RecordStore,
    private readonly keys: Keyspace,
  ) {}

  /** `kept` are the keys of the generations that it leaves in the records of those tags. */
  async append(
    count: number,
    tagKeys: readonly string[],
    kept: readonly string[],
    options: CallOptions,
  ): Promise<void> {
    const tags = tagKeys.map((key) => crc32(key));
    const record: LogRecord = { kind: 'log', count, tags, kept: kept.length > 0 ? kept : undefined };
    const write = { key: this.keys.logSlot(count % SLOTS), record, ttl: SLOT_TTL };
    try {
      await this.records.write([write], options);
    } catch (error) {
      // Readers treat a missing slot as `unknown`, so the invalidation holds even if a full store refuses this
      // write.
      ifStoreFails(undefined)(error);
    }
  }

  /** Looks at the invalidations numbered above `watermark`, up to `latest`. */
  async touched(watermark: number | undefined, latest: number, tagKeys: readonly string[]): Promise<Touched> {
    if (watermark === latest) return 'no';
    if (watermark === undefined || !precedes(watermark, latest) || latest - watermark > SLOTS)
      return 'unknown';
    const watchedTags = new Set(tagKeys.filter((key) => !layoutIn(key)).map((key) => crc32(key)));
    const generations = tagKeys.filter(layoutIn).map((key) => ({ key, table: crc32(recordKeyOf(key)) }));
    const touches = ({ tags, kept }: LogRecord): boolean =>
      tags.some((tag) => watchedTags.has(tag)) ||
      generations.some(({ key, table }) => tags.includes(table) && !kept?.includes(key));
    let unread = Array.from({ length: latest - watermark }, (_, index) => watermark + index + 1);
    for (let read = 0; read < READS && unread.length > 0; read++) {
      const slots = await this.records.readLatest(unread.map((count) => this.keys.logSlot(count % SLOTS)));
      const missing: number[] = [];
      for (const [index, count] of unread.entries()) {
        const slot = slots[index];
        if (slot?.kind !== 'log' || slot.count !== count) missing.push(count);
        else if (touches(slot)) return 'yes';
      }
      unread = missing;
    }
    return unread.length > 0 ? 'unknown' : 'no';
  }
}
