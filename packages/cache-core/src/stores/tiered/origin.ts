import type { Store } from '../../storage/store.js';

export interface Expiring {
  readonly value: Buffer;
  /** By this process's clock, and no later than the item's real expiry. */
  readonly expiresAt: number;
}

export interface ChangeListener {
  changed(keys: readonly string[]): void;
  /** Anything may have changed: the store was emptied, or reports may be missed from now on. */
  changedAll(): void;
}

/** A subscription to a shared store's changes. */
export interface Subscription {
  /** Whether the connection was confirmed recently enough for copies to be served. It is cheap to ask. */
  readonly isCurrent: boolean;
  /** Whether changes are being reported. If not, it starts subscribing, for later reads. */
  ensureOpen(): boolean;
  /**
   * Reads items, having asked for a report of the next change to each. One for which it could not ask is given
   * as expired.
   */
  read(keys: readonly string[]): Promise<(Expiring | undefined)[]>;
  /** Closes its connections, until `ensureOpen` is next called. */
  close(): void;
}

/** What a shared store must offer for `tieredStore()` to keep local copies of its items. */
export interface Origin {
  subscribe(listener: ChangeListener): Subscription;
}

export type OriginStore = Store &
  Required<Pick<Store, 'increment' | 'clear' | 'usage'>> & { readonly origin: Origin };
