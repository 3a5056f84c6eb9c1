import { hostname } from 'node:os';
import type { EntryEvent, InvalidateEvent, Level, MismatchEvent, MissEvent } from '@x/cache-core';
import type { Core } from '@x/cache-core/internal';
import { LEVELS, type LevelTally, tallyLevels } from '../../common/level-tally.js';
import { labelOf, labelOfTag, labelOfUrl } from './labels.js';
import type { Gains, Invalidation, Mismatch, Notice, Report } from './report.js';
import { Routes, type RouteTally } from './routes.js';
import { Timeline } from './timeline.js';

/** A path that `only` or `except` excludes. That is intended, so the dashboard doesn't report it. */
export const EXCLUDED_PATH = 'path';
export const THIS_PROCESS = `${process.pid} on ${hostname()}`;
/** How many invalidations, mismatches and notices are kept. */
export const EVENTS_KEPT = 8;
const TAGS_KEPT = 5;
const ROUTES_REPORTED = 30;

const withLatest = <T>(events: readonly T[], latest: T): T[] => [latest, ...events.slice(0, EVENTS_KEPT - 1)];

/**
 * What one cache has done in this process, in bounded memory. It keeps no key, since one may be a
 * session's id. It doesn't listen for errors or warnings: that would keep them out of the app's log.
 */
export class Activity {
  private readonly since = Date.now();
  private readonly timeline = new Timeline(this.since);
  private readonly routes = new Routes();
  private readonly levels: Record<Level, LevelTally>;
  private readonly served: Gains = { saved: 0, compared: 0, mismatches: 0 };
  private readonly shadow = { ...this.served, hits: 0, misses: 0, bypasses: 0 };
  private invalidations: Invalidation[] = [];
  private mismatches: Mismatch[] = [];
  private notices: Notice[] = [];

  constructor(private readonly core: Core) {
    this.levels = tallyLevels(core);
    const { events } = core;
    events.on('hit', (event) => this.countHit(event));
    events.on('miss', (event) => this.countMiss(event));
    events.on('bypass', (event) => {
      if (event.reason === EXCLUDED_PATH) return;
      this.routeOf(event)?.bypasses.add(event.reason);
      if (event.shadow) this.shadow.bypasses++;
    });
    events.on('refuse', (event) => {
      this.routeOf(event)?.refusals.add(event.reason);
      if (event.status) this.routeOf(event)?.statuses.add(String(event.status));
    });
    events.on('compare', ({ route, shadow, differs }) => {
      for (const gains of [this.routes.of(route), shadow ? this.shadow : this.served]) {
        gains.compared++;
        if (differs) gains.mismatches++;
      }
    });
    events.on('split', ({ route, inputs }) => {
      for (const input of inputs) this.routes.of(route).inputs.add(labelOf(input));
    });
    events.on('mismatch', (event) => this.rememberMismatch(event));
    events.on('invalidate', (event) => this.rememberInvalidation(event));
  }

  addNotice(notice: Notice): void {
    this.notices = withLatest(this.notices, notice);
  }

  report(): Report {
    const { served, shadow, invalidations, mismatches, notices, since } = this;
    const { errors, levels } = this.core.events.stats();
    const now = Date.now();
    const countsOf = (level: Level): Report['levels'][Level] => ({
      hits: levels[level].hits,
      misses: levels[level].misses,
      bypasses: Object.fromEntries(this.levels[level].bypasses.list()),
      refusals: Object.fromEntries(this.levels[level].refusals.list()),
    });
    const routes = this.routes
      .notable(ROUTES_REPORTED)
      .map((tally) => [tally.route, tally.counts()] as const);
    return {
      processes: [{ name: THIS_PROCESS, since, at: now }],
      levels: Object.fromEntries(LEVELS.map((level) => [level, countsOf(level)])) as Report['levels'],
      timeline: this.timeline.counts(now),
      routes: Object.fromEntries(routes),
      ...{ errors, served: { ...served }, shadow: { ...shadow }, invalidations, mismatches, notices },
    };
  }

  private countHit(event: EntryEvent): void {
    const tally = this.count('hits', event);
    if (!tally || !event.saved) return;
    tally.saved += event.saved;
    (event.shadow ? this.shadow : this.served).saved += event.saved;
  }

  private countMiss(event: MissEvent): void {
    const tally = this.count('misses', event);
    tally?.causes.add(event.cause);
    if (event.tag !== undefined) tally?.tags.add(labelOfTag(event.tag));
  }

  private count(outcome: 'hits' | 'misses', event: EntryEvent): RouteTally | undefined {
    this.timeline.add(outcome, Date.now());
    const tally = this.routeOf(event);
    if (!tally) return undefined;
    tally[outcome]++;
    if (event.shadow) {
      tally.shadowed++;
      this.shadow[outcome]++;
    }
    return tally;
  }

  private routeOf({ level, route }: EntryEvent): RouteTally | undefined {
    return level === 'page' && route !== undefined ? this.routes.of(route) : undefined;
  }

  /** A page that is wrong on every request must not push the others out, so each route keeps only its latest. */
  private rememberMismatch({ route, key, stored, fresh }: MismatchEvent): void {
    const seen = { at: Date.now(), process: THIS_PROCESS, route: labelOf(route), url: labelOfUrl(key) };
    const others = this.mismatches.filter((other) => other.route !== seen.route);
    this.mismatches = withLatest(others, { ...seen, excerpts: { stored, fresh } });
  }

  private rememberInvalidation({ tags, key, purge, flush = false }: InvalidateEvent): void {
    if (tags.length === 0 && !flush && !purge) return;
    const kept = tags.slice(0, TAGS_KEPT).map(labelOf);
    const url = purge ? labelOfUrl(key as string) : undefined;
    const latest = { at: Date.now(), flush, url, tags: kept, moreTags: tags.length - kept.length };
    this.invalidations = withLatest(this.invalidations, latest);
  }
}
