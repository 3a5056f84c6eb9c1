import type { Dialect } from '@x/cache-core/internal';
import type { Report } from '../methods.js';
import type { TrackerOptions } from '../options.js';
import { TrackedPool } from './tracked-pool.js';

/** The pools and single connections that were made through one copy of a driver's module. */
export class TrackedModule {
  private readonly pools = new Set<TrackedPool>();
  private readonly bySettings = new Map<string, TrackedPool>();

  constructor(
    private readonly dialect: Dialect,
    private readonly options: TrackerOptions,
  ) {}

  add(pool: TrackedPool): void {
    for (const other of this.pools) if (!other.isReachable) this.pools.delete(other);
    this.pools.add(pool);
  }

  /** An ORM such as Sequelize pools connections itself. Those with the same settings share a tracker. */
  poolFor(settings: readonly unknown[]): TrackedPool {
    const key = JSON.stringify(settings);
    if (!this.bySettings.has(key)) this.bySettings.set(key, new TrackedPool(this.dialect, this.options));
    return this.bySettings.get(key) as TrackedPool;
  }

  /** Reports to every database that the module has reached. */
  readonly report: Report = async (changed) => {
    const pools = [...this.pools].filter((pool) => pool.isReachable);
    if (pools.length === 0)
      throw new Error('The database is not known, since nothing has connected through the tracked module');
    await Promise.all(pools.map((pool) => pool.report(changed)));
  };
}
