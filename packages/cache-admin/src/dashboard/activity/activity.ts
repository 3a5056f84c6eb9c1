import type { Cache, EntryEvent, InvalidateEvent, Level } from '@x/cache-core';
import { type Core, coreOf } from '@x/cache-core/internal';
import { type LevelTally, tallyLevels } from '../../common/level-tally.js';
import { labelOf } from './labels.js';
import { EXCLUDED_PATH } from './reasons.js';
import { Routes, type RouteTally } from './routes.js';
import { Timeline } from './timeline.js';

export interface Invalidation {
  readonly at: number;
  readonly flush: boolean;
  readonly tags: readonly string[];
  readonly moreTags: number;
}

const INVALIDATIONS_KEPT = 6;
const TAGS_KEPT = 5;

/**
 * What one cache has done in this process, in bounded memory. It keeps no key, since one may be a
 * session's id. It doesn't listen for errors or warnings: that would keep them out of the app's log.
 */
export class Activity {
  readonly core: Core;
  readonly since = Date.now();
  readonly timeline = new Timeline(this.since);
  readonly routes = new Routes();
  readonly levels: Record<Level, LevelTally>;
  /** The latest first. */
  invalidations: readonly Invalidation[] = [];

  constructor(
    readonly name: string,
    readonly cache: Cache,
  ) {
    this.core = coreOf(cache);
    this.levels = tallyLevels(this.core);
    const { events } = this.core;
    events.on('hit', (event) => this.count('hits', event));
    events.on('miss', (event) => this.count('misses', event));
    events.on(
      'bypass',
      (event) => event.reason === EXCLUDED_PATH || this.routeOf(event)?.bypasses.add(event.reason),
    );
    events.on('refuse', (event) => this.routeOf(event)?.refusals.add(event.reason));
    events.on('invalidate', (event) => this.remember(event));
  }

  private count(outcome: 'hits' | 'misses', event: EntryEvent): void {
    this.timeline.add(outcome, Date.now());
    const tally = this.routeOf(event);
    if (tally) tally[outcome]++;
  }

  private routeOf({ level, route }: EntryEvent): RouteTally | undefined {
    return level === 'page' && route !== undefined ? this.routes.of(route) : undefined;
  }

  private remember({ tags, flush = false }: InvalidateEvent): void {
    if (tags.length === 0 && !flush) return;
    const kept = tags.slice(0, TAGS_KEPT).map(labelOf);
    const latest = { at: Date.now(), flush, tags: kept, moreTags: tags.length - kept.length };
    this.invalidations = [latest, ...this.invalidations.slice(0, INVALIDATIONS_KEPT - 1)];
  }
}
