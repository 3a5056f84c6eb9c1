import type { IncomingMessage } from 'node:http';
import type { Found, Lease } from '@x/cache-core/internal';

/** What a request of our own is for: to make one page again, under a lease that is held already. */
export interface Errand {
  /** The key of the page's address, by which its own page cache knows the request. */
  readonly address: string;
  readonly lease: Lease;
  hasArrived: boolean;
  /** Only the first call counts. */
  readonly settle: (failure?: Error) => void;
}

/** Not a header, which a client could send too. */
const ERRAND = Symbol.for('x-cache.errand');
type Tracked = IncomingMessage & { [ERRAND]?: Errand };

export function giveErrand(req: Tracked, errand: Errand): void {
  req[ERRAND] = errand;
}

export const isOnErrand = (req: Tracked): boolean => req[ERRAND] !== undefined;

/** The request's errand, if it is for this address and another has not made the page meanwhile. */
export function claimErrand(req: Tracked, address: string, { state }: Found): Errand | undefined {
  const errand = req[ERRAND];
  if (errand?.address !== address) return undefined;
  errand.hasArrived = true;
  if (state !== 'fresh') return errand;
  errand.lease.end({ kind: 'stored' });
  errand.settle();
  return undefined;
}
