import type { Store } from '../../storage/store.js';

export interface Expiring {
  readonly value: Buffer;
  /** By this process's clock, and no later than the item's real expiry. */
  readonly expiresAt: number;
}

export interface Watcher {
  changed(keys: readonly string[]): void;
  /** Anything may have changed: the store was emptied, or reports may be missed from now on. */
  changedAll(): void;
}

/** A subscription to a shared store's changes. */
export interface Watch {
  /** Whether the link has been proven so recently that copies may be served. It is cheap to ask. */
  readonly isCurrent: boolean;
  /** Whether changes to these keys are reported from now on. If not, it sees to that for later. */
  cover(keys: readonly string[]): boolean;
  /** Whether it still listens where reads go. If it has just found otherwise, it calls `changedAll`. */
  verify(): boolean;
  /** Ends its connections, until `cover` is next called. */
  close(): void;
}

/** What a shared store offers so that copies of its items can be kept in step. */
export interface Origin {
  read(keys: readonly string[]): Promise<(Expiring | undefined)[]>;
  watch(watcher: Watcher): Watch;
}

export type OriginStore = Store &
  Required<Pick<Store, 'increment' | 'clear' | 'usage'>> & { readonly origin: Origin };
