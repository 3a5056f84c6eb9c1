import type { MaybePromise } from '../foundation/maybe.js';
import type { Scope } from '../scope/scope.js';
import type { TrackedCache } from '../scope/tracked-cache.js';
import type { Reader } from './reader.js';
import type { Refresher } from './refresher.js';
import type { RememberedErrors } from './remembered-errors.js';
import type { SingleFlight } from './single-flight.js';
import type { Variants } from './variants.js';
import type { Writer } from './writer.js';

/** The parts of a cache that look entries up, compute them once and store them. */
export interface Engine extends TrackedCache, Background {
  readonly reader: Reader;
  readonly writer: Writer;
  readonly variants: Variants;
  readonly singleFlight: SingleFlight;
  readonly refresher: Refresher;
  readonly errors: RememberedErrors;
  watchRequest(scope: Scope): RequestWatch;
}

/** Watches a computation's reads of its request. */
export interface RequestWatch {
  /** Returns whether there may have been any. */
  stop(): boolean;
}

/** What a cache provides for work that outlasts its caller. */
export interface Background {
  /** How long a miss waits for another's computation, in milliseconds. */
  readonly lockTimeout: number;
  /** Aborts when the cache is closed. */
  readonly closing: AbortSignal;
  /** Takes work that no caller waits for, but `close()` does. It must end in bounded time. */
  inBackground(work: MaybePromise<unknown>): void;
}
