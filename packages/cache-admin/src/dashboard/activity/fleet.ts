import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { addToList, type Core, listIn, quietRecords, randomId } from '@x/cache-core/internal';
import { Activity } from './activity.js';
import { type Report, sumOf } from './report.js';

export const PUBLISH_EVERY = 3000;
/** How long the counts of a process that has stopped stay in the totals. */
const KEPT_FOR = 60 * 60_000;
const REJOIN_AFTER = 10 * 60_000;
/** Room for about a thousand processes. */
const LIST_SIZE = 50_000;
/** Reports of another form, from another release, go by another name. */
const NAME = 'reports-1';

const fleets = new WeakMap<Core, Fleet>();

/**
 * The processes that share a store, and their counts. Each writes its report to a key of its own, and is named in
 * one list, which it rewrites only when it is about to drop out.
 */
export class Fleet {
  readonly activity: Activity;
  /** Looking on must not trip the app's breaker, or add to its errors. */
  readonly records: Core['records'];
  private readonly id = randomId();
  private publishing: Promise<void> = Promise.resolve();
  private waiting = 0;

  /** One for each cache, so that two dashboards in a process don't count it twice. */
  static of(core: Core): Fleet {
    let fleet = fleets.get(core);
    if (!fleet) fleets.set(core, (fleet = new Fleet(core)));
    return fleet;
  }

  private constructor(readonly core: Core) {
    this.activity = new Activity(core);
    this.records = quietRecords(core.records.guard.store);
    if (core.reach !== 'shared' || core.closing.aborted) return;
    const timer = setInterval(() => this.waiting === 0 && void this.publish(), PUBLISH_EVERY).unref();
    core.closing.addEventListener('abort', () => {
      clearInterval(timer);
      core.inBackground(this.publish());
    });
  }

  /** Never rejects: the next report makes up for one that failed. They go one at a time, so that none overtakes. */
  publish(): Promise<void> {
    if (this.core.reach !== 'shared') return this.publishing;
    this.waiting++;
    const written = this.publishing.then(() => this.write()).catch(() => undefined);
    return (this.publishing = written.finally(() => this.waiting--));
  }

  /** The sum of all processes' reports. If the store fails, it is this process's alone, and not `isWhole`. */
  async read(): Promise<{ report: Report; isWhole: boolean }> {
    const others = this.core.reach === 'shared' ? await this.readOthers().catch(() => undefined) : [];
    return { report: sumOf([this.activity.report(), ...(others ?? [])]), isWhole: others !== undefined };
  }

  private keyOf(...names: string[]): string {
    return this.core.keys.state([NAME, ...names]);
  }

  private async write(): Promise<void> {
    const { records, id } = this;
    const [list] = await records.readLatest([this.keyOf()]);
    const report = this.activity.report();
    const mismatches = report.mismatches.map((each) => ({ ...each, excerpts: undefined }));
    const bodies = [deflateRawSync(JSON.stringify({ ...report, mismatches }))];
    await records.write([
      { key: this.keyOf(id), record: { kind: 'note', meta: null, bodies }, ttl: KEPT_FOR },
    ]);
    const listedUntil = listIn(list).find((member) => member.id === id)?.until ?? 0;
    if (listedUntil < Date.now() + KEPT_FOR)
      await addToList(records, this.keyOf(), { id, until: Date.now() + KEPT_FOR + REJOIN_AFTER }, LIST_SIZE);
  }

  private async readOthers(): Promise<Report[]> {
    const [list] = await this.records.readLatest([this.keyOf()]);
    const keys = listIn(list).flatMap(({ id }) => (id === this.id ? [] : this.keyOf(id)));
    return (await this.records.readLatest(keys)).flatMap((slot) =>
      slot?.kind === 'note'
        ? (JSON.parse(inflateRawSync(slot.bodies[0] as Buffer).toString()) as Report)
        : [],
    );
  }
}
