import type { Dialect } from '@x/cache-core/internal';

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
