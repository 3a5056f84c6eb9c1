import { types } from 'node:util';
import debug from 'debug';
import { LRUCache } from 'lru-cache';
import { aFunction, checkValue, describe, oneOf } from './check.js';
import type { Reason, WarningCode } from './reasons.js';

/** A string, or plain data such as `['posts', { page: 2 }]`. */
export type Key = string | number | bigint | boolean | null | object;

/** The levels that keep entries. */
export type Level = 'value' | 'query' | 'fragment' | 'page';

/** A hit, a miss or a write, at any level. */
export interface EntryEvent {
  readonly level: Level;
  /** The key as it was given: a value's key, a fragment's id, a page's URL, a query's SQL. */
  readonly key: Key;
  /** For a page, its route or path, without the query. */
  readonly route?: string;
  /** On a hit: the entry had expired, and was served from its stale window. */
  readonly stale?: boolean;
  /** For a page cache in shadow mode. Its hits are those that it would have served. */
  readonly shadow?: boolean;
  /** On a page's hit: the milliseconds that its handler took when it was stored, and that this hit saves. */
  readonly saved?: number;
}

/** Why a lookup found nothing to serve. */
export type MissCause = 'absent' | 'expired' | 'invalidated' | 'dependency' | 'variant' | 'store';

/** A lookup that found nothing to serve. */
export interface MissEvent extends EntryEvent {
  readonly cause: MissCause;
  /** With the cause `invalidated`: a tag of the entry's that was invalidated, or whose record was evicted. */
  readonly tag?: string;
}

/** Under `shadow` or `verify`: a stored page that differs from the fresh response. */
export interface MismatchEvent {
  readonly route: string;
  /** The URL. */
  readonly key: string;
  /** An excerpt around the first difference in status, headers or body. It may be personal. */
  readonly stored: string;
  /** The same place in the fresh response. It may be personal too. */
  readonly fresh: string;
}

/** An invalidation that has taken effect: of tags, of one key, or of everything. */
export interface InvalidateEvent {
  readonly tags: readonly string[];
  readonly key?: Key;
  readonly flush?: boolean;
  /** Whether `key` is a URL whose pages were purged. */
  readonly purge?: boolean;
}

/** Something that works, but not as the app's author would want. Each is given once. */
export interface CacheWarning extends Error {
  readonly code: string;
}

export interface CacheEvents {
  hit: EntryEvent;
  miss: MissEvent;
  set: EntryEvent;
  invalidate: InvalidateEvent;
  mismatch: MismatchEvent;
  warning: CacheWarning;
  error: Error;
}

/** Counts for this process, since the cache was created. */
export interface CacheStats {
  hits: number;
  misses: number;
  sets: number;
  invalidations: number;
  errors: number;
  /** Hits as a share of hits and misses; 0 before the first of either. */
  hitRatio: number;
  levels: Record<Level, { hits: number; misses: number; sets: number }>;
}

/** A request that bypassed the cache, or a result that was not stored. */
export interface SkipEvent extends EntryEvent {
  readonly reason: Reason;
  /** With the reason `status`: the response's. */
  readonly status?: number;
}

export interface AllEvents extends CacheEvents {
  bypass: SkipEvent;
  refuse: SkipEvent;
  /** A stored page has been compared with the fresh response. */
  compare: { readonly route: string; readonly shadow: boolean; readonly differs: boolean };
  /** A URL has gained a variant, which differs from another in these inputs. */
  split: { readonly route: string; readonly inputs: readonly string[] };
}

type Listener<Name extends keyof AllEvents> = (event: AllEvents[Name]) => unknown;

const COUNTED = { hit: 'hits', miss: 'misses', set: 'sets' } as const;
const LEVELS = ['value', 'query', 'fragment', 'page'] as const;
const UNHEARD_ERROR_EVERY = 60_000;
const MOST_PRINTED_PER_CODE = 20;
const perLevel = <T>(create: (level: Level) => T): Record<Level, T> =>
  Object.fromEntries(LEVELS.map((level) => [level, create(level)])) as Record<Level, T>;
const traceLevel = perLevel((level) => debug(`x-cache:${level}`));
const traceInvalidation = debug('x-cache:invalidate');
const traceWarning = debug('x-cache:warning');
const traceError = debug('x-cache:error');

export const anEventName = oneOf('hit', 'miss', 'set', 'invalidate', 'mismatch', 'warning', 'error');

export function asError(thrown: unknown): Error {
  return types.isNativeError(thrown) || thrown instanceof Error ? thrown : new Error(describe(thrown));
}

/** Counts, traces and announces what a cache does. No listener can break the cache or the process. */
export class Events {
  private readonly listeners = new Map<keyof AllEvents, readonly Listener<never>[]>();
  private readonly warned = new LRUCache<string, true>({ maxSize: 1000, sizeCalculation: () => 1 });
  private readonly printed = new Map<string, number>();
  private readonly levels = perLevel(() => ({ hits: 0, misses: 0, sets: 0 }));
  private invalidations = 0;
  private errors = 0;
  private quietUntil = 0;

  on<Name extends keyof AllEvents>(name: Name, listener: Listener<Name>): void {
    checkValue('cache.on()', 'the listener', listener, aFunction);
    this.listeners.set(name, [...(this.listeners.get(name) ?? []), listener]);
  }

  off<Name extends keyof AllEvents>(name: Name, listener: Listener<Name>): void {
    const listeners = this.listeners.get(name) ?? [];
    const index = listeners.lastIndexOf(listener);
    if (index >= 0) this.listeners.set(name, listeners.toSpliced(index, 1));
  }

  count<Name extends keyof typeof COUNTED>(name: Name, event: AllEvents[Name]): void {
    this.levels[event.level][COUNTED[name]]++;
    const trace = traceLevel[event.level];
    if (trace.enabled) trace('%s %o', event.stale ? 'stale hit' : name, event.key);
    this.emit(name, event);
  }

  skipped(name: 'bypass' | 'refuse', event: SkipEvent): void {
    const trace = traceLevel[event.level];
    if (trace.enabled) trace('%s %o: %s', name === 'bypass' ? name : 'not stored', event.key, event.reason);
    this.emit(name, event);
  }

  /** For what only listeners are told. A mismatch may be personal, so it is never traced. */
  announce<Name extends 'mismatch' | 'compare' | 'split'>(name: Name, event: AllEvents[Name]): void {
    this.emit(name, event);
  }

  invalidated(event: InvalidateEvent): void {
    this.invalidations++;
    traceInvalidation('%o', event);
    this.emit('invalidate', event);
  }

  /** Warns once for each `code` and `subject`. */
  warn(code: Reason | WarningCode, message: string, subject = message): void {
    traceWarning('%s: %s', code, message);
    const id = `${code} ${subject}`;
    if (this.warned.get(id)) return;
    this.warned.set(id, true);
    const warning = Object.assign(new Error(message), { name: 'XCacheWarning', code });
    if (!this.emit('warning', warning)) this.print(warning);
  }

  error(thrown: unknown): void {
    const error = asError(thrown);
    this.errors++;
    traceError('%s', error.message);
    if (!this.emit('error', error)) this.reportUnheard(error);
  }

  stats(): CacheStats {
    const total = (count: 'hits' | 'misses' | 'sets'): number =>
      LEVELS.reduce((sum, level) => sum + this.levels[level][count], 0);
    const [hits, misses] = [total('hits'), total('misses')];
    return {
      hits,
      misses,
      sets: total('sets'),
      invalidations: this.invalidations,
      errors: this.errors,
      hitRatio: hits === 0 ? 0 : hits / (hits + misses),
      levels: perLevel((level) => ({ ...this.levels[level] })),
    };
  }

  private emit<Name extends keyof AllEvents>(name: Name, event: AllEvents[Name]): boolean {
    const listeners = this.listeners.get(name) as readonly Listener<Name>[] | undefined;
    if (!listeners?.length) return false;
    const failed = (thrown: unknown): void =>
      name === 'error' ? this.reportUnheard(asError(thrown)) : this.error(thrown);
    for (const listener of listeners) {
      try {
        const outcome = listener(event);
        if (types.isPromise(outcome)) outcome.catch(failed);
      } catch (thrown) {
        failed(thrown);
      }
    }
    return true;
  }

  // Subjects can come from URLs, so without a bound a visitor could fill the log.
  private print({ message, name, code }: CacheWarning): void {
    const times = this.printed.get(code) ?? 0;
    this.printed.set(code, times + 1);
    if (times < MOST_PRINTED_PER_CODE) process.emitWarning(message, name, code);
  }

  private reportUnheard(error: Error): void {
    if (Date.now() < this.quietUntil) return;
    this.quietUntil = Date.now() + UNHEARD_ERROR_EVERY;
    const message = `${error.message} (listen with cache.on('error') to see every error)`;
    process.emitWarning(message, 'XCacheWarning', 'unheard-error');
  }
}
