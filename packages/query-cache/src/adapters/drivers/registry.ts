import { type MaybePromise, processWide } from '@x/cache-core/internal';
import { noteTrackedDatabase } from '@x/cache-core/internal/web';
import { addMethods, type Report } from '../methods.js';
import type { TrackedPool } from './tracked-pool.js';

/** A tracked pool or connection. */
export interface Tracked {
  readonly pool: TrackedPool;
  readonly report: Report;
  readonly identity: () => MaybePromise<string | undefined>;
}

const tracked = processWide('tracked-drivers', () => new WeakMap<object, Tracked>());

export const trackingOf = (target: object): Tracked | undefined => tracked.get(target);

/** Gives a driver's object the trackers' methods, and makes it an input by its connection on a request. */
export function register(target: object, tracking: Tracked): Tracked {
  tracked.set(target, tracking);
  addMethods(target, tracking.report);
  noteTrackedDatabase(target, tracking.identity);
  return tracking;
}
