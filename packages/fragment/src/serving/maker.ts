import type { MaybePromise } from '@x/cache-core/internal';
import type { Batch } from './batch.js';

/** How the caller, a handler or a template, has a fragment's text made. */
export interface Maker {
  readonly batch: Batch;
  /** Writes to the store are added here. The caller waits for them, so that its next lookup hits. */
  readonly saves: Promise<unknown>[];
  /** Is called in the fragment's scope. With `hasFallback`, a stale copy is served if it fails. */
  make(hasFallback: boolean): MaybePromise<string>;
}
