import { AsyncLocalStorage } from 'node:async_hooks';
import { type MaybePromise, processWide } from '@x/cache-core/internal';
import type { Part } from './part.js';
import type { Render } from './render.js';

/** Renders a piece of a template. Only an asynchronous engine's may return a promise. */
export type Body = () => MaybePromise<string>;

/**
 * - `draft`: for its text.
 * - `last`: for its text, with no more lookups, since earlier runs didn't agree with each other.
 * - `traverse`: only to reach a fragment inside it. Its text is dropped.
 */
export type Purpose = 'draft' | 'last' | 'traverse';

/** One run of one part's body. */
export interface Run {
  readonly render: Render;
  readonly part: Part;
  readonly purpose: Purpose;
  /** The parts whose tokens it has put out. */
  readonly awaited: Set<Part>;
  /** Occurrences so far of each fragment id, to tell apart fragments that have no key yet. */
  counts?: Map<string, number>;
  /**
   * Set when the body ends. Async work that a template helper started keeps this context, but is not in the
   * run.
   */
  over: boolean;
}

const runs = processWide('template-runs', () => new AsyncLocalStorage<Run | undefined>());

/** The run that the calling template code belongs to. Macros and includes needn't pass it on. */
export function currentRun(): Run | undefined {
  const run = runs.getStore();
  return run?.over ? undefined : run;
}

export function inRun<T>(run: Run | undefined, task: () => T): T {
  return runs.run(run, task);
}
