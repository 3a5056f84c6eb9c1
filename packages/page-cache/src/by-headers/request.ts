import type { IncomingHttpHeaders } from 'node:http';
import { headerFactor } from '@x/cache-core/internal';
import { normaliseField } from '../rfc/vary.js';

/** The value of a `Vary` factor, which is the same for all spellings of one meaning. */
export function normalisedFactor(headers: IncomingHttpHeaders, name: string): string {
  if (!Object.hasOwn(headers, name)) return headerFactor(headers, name);
  return headerFactor({ [name]: normaliseField(name, String(headers[name])) }, name);
}

/** Only the origin may evaluate these (RFC 9111, 4.3.2). */
export function hasPrecondition(headers: IncomingHttpHeaders): boolean {
  return headers['if-match'] !== undefined || headers['if-unmodified-since'] !== undefined;
}
