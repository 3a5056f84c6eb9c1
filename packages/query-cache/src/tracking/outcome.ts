import { asError, type Core, type Dialect, StoreError } from '@x/cache-core/internal';

/**
 * The SQLSTATEs with which PostgreSQL refuses or undoes a statement. Poolers report their own time-outs under
 * the classes that are missing here, such as 08 and 58. 40003 means "completion unknown".
 */
const POSTGRES_UNDONE = /^(?:0[9A-Z]|[23].|4[24]|5[45]|P0)...$|^40(?!003)...$|^57014$/;

/** MySQL's errors for a shutdown, the network, a killed connection, a failed commit and no known cause. */
const MYSQL_IN_DOUBT = new Set([1053, 1105, 1180, 1927, 3100]);

// Numbers from 2000 to 2999 are a client's, and proxies and the mariadb driver number theirs from 9000.
const isFromMysql = (errno: number): boolean =>
  (errno >= 1000 && errno < 2000) || (errno >= 3000 && errno < 9000);

/**
 * Whether a statement may still commit after this error. Only the server can rule that out: a driver or a
 * pooler that gives up leaves the statement running.
 */
export function mayCommitLate(error: unknown, dialect: Dialect): boolean {
  if (dialect === 'sqlite') return false;
  const { code, severity, sqlState, errno, fatal } = Object(error) as Record<string, unknown>;
  if (dialect === 'postgres') return !severity || severity === 'FATAL' || !POSTGRES_UNDONE.test(String(code));
  if (fatal || typeof sqlState !== 'string' || sqlState.startsWith('08')) return true;
  return !isFromMysql(Number(errno)) || MYSQL_IN_DOUBT.has(Number(errno));
}

// After a connection is lost, the server may go on with its statement, and commit it.
const REPEAT_DELAYS = [250, 1000, 2000, 4000, 8000, 15_000, 30_000, 60_000, 120_000, 300_000];

/** Repeats an invalidation for five minutes, or until the cache is closed. `invalidate` must not reject. */
export function repeatInvalidation({ closing }: Core, invalidate: () => Promise<void>): void {
  const again = (): void => {
    if (!closing.aborted) void invalidate();
  };
  for (const delay of REPEAT_DELAYS) setTimeout(again, delay).unref();
}

/** A failed invalidation is an event, and not the write's error. The core retries those that the store failed. */
export function reportFailure({ closing, events }: Core, thrown: unknown): void {
  const cause = asError(thrown);
  const retried = cause instanceof StoreError && !closing.aborted ? ', and will be tried again' : '';
  events.error(new Error(`The invalidation after a write failed${retried}: ${cause.message}`, { cause }));
}
