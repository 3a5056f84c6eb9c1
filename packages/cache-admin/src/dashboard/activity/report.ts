import type { Level } from '@x/cache-core';

/** How often each name occurred. */
export type Counts = Readonly<Record<string, number>>;

export interface Lookups {
  readonly hits: number;
  readonly misses: number;
}

/** What a page cache gained, and how its pages compared with fresh responses. */
export interface Gains {
  /** Milliseconds of handler time. */
  saved: number;
  compared: number;
  mismatches: number;
}

export interface RouteCounts extends Lookups, Readonly<Gains> {
  /** The hits and misses that were in shadow mode. */
  readonly shadowed: number;
  readonly causes: Counts;
  readonly bypasses: Counts;
  readonly refusals: Counts;
  /** The statuses that were refused. */
  readonly statuses: Counts;
  readonly tags: Counts;
  readonly inputs: Counts;
}

export interface Invalidation {
  readonly at: number;
  readonly flush: boolean;
  readonly url?: string | undefined;
  readonly tags: readonly string[];
  readonly moreTags: number;
}

export interface Mismatch {
  readonly at: number;
  readonly process: string;
  readonly route: string;
  readonly url: string;
  /** They may be personal, so they are never written to the store, and only their own process has them. */
  readonly excerpts?: { readonly stored: string; readonly fresh: string } | undefined;
}

/** The outcome of a form. */
export interface Notice {
  readonly id: string;
  readonly at: number;
  readonly action: string;
  /** What was typed. */
  readonly subject: string;
  readonly text: string;
  readonly failed: boolean;
}

/** What one process has counted, as plain data. The report of several is the sum of theirs. */
export interface Report {
  readonly processes: readonly { readonly name: string; readonly since: number; readonly at: number }[];
  readonly errors: number;
  readonly levels: Readonly<
    Record<Level, Lookups & { readonly bypasses: Counts; readonly refusals: Counts }>
  >;
  readonly served: Readonly<Gains>;
  readonly shadow: Readonly<Gains> & Lookups & { readonly bypasses: number };
  /** By the time at which each period starts. */
  readonly timeline: Readonly<Record<number, Lookups>>;
  readonly routes: Readonly<Record<string, RouteCounts>>;
  readonly invalidations: readonly Invalidation[];
  readonly mismatches: readonly Mismatch[];
  readonly notices: readonly Notice[];
}

/** Adds numbers and joins lists, field by field. */
export function sumOf<T>(parts: readonly T[]): T {
  const [first] = parts;
  if (parts.length === 1) return first as T;
  if (typeof first === 'number') return (parts as readonly number[]).reduce((sum, each) => sum + each) as T;
  if (Array.isArray(first)) return parts.flat() as T;
  // A map, since the names come from tags and URLs, and one may be `__proto__`.
  const fields = new Map<string, unknown[]>();
  for (const part of parts) {
    for (const [name, value] of Object.entries(part as object)) {
      if (!fields.get(name)?.push(value)) fields.set(name, [value]);
    }
  }
  return Object.fromEntries(Array.from(fields, ([name, values]) => [name, sumOf(values)])) as T;
}

export const totalOf = (counts: Counts): number => Object.values(counts).reduce((sum, each) => sum + each, 0);

export const mostFrequent = (counts: Counts): [name: string, times: number][] =>
  Object.entries(counts).sort((one, other) => other[1] - one[1]);

/** The latest first. Of two at one time, the one that was listed first. */
export const latestOf = <T extends { at: number }>(events: readonly T[], limit: number): T[] =>
  events.toSorted((one, other) => other.at - one.at).slice(0, limit);
