import type { IncomingHttpHeaders } from 'node:http';
import { headerFactor } from '@x/cache-core/internal';
import { normaliseField } from '../rfc/vary.js';

/** The value of a `Vary` factor, which is the same for all spellings of one meaning. */
export function normalisedFactor(headers: IncomingHttpHeaders, name: string): string {
  if (!Object.hasOwn(headers, name)) return headerFactor(headers, name);
  return headerFactor({ [name]: normaliseField(name, String(headers[name])) }, name);
}
