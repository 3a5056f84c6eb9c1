import type { Reason } from '@x/cache-core/internal';
import { responseDirectivesOf, fieldsNamedBy } from './directives.js';
import { type Fields, namesIn } from './fields.js';
import { allowsHeuristics, explicitLifetime, heuristicLifetime } from './freshness.js';
import { isPublic } from './terms.js';

/** How far a request shows who sent it. `identified` is `Authorization`, or anything that does its job. */
export type Visitor = 'anonymous' | 'cookie' | 'identified';

/** The final statuses of RFC 9110 whose rules for caching we follow, for `must-understand`. */
const UNDERSTOOD = new Set([
  200, 201, 202, 203, 204, 205, 300, 301, 302, 303, 307, 308, 400, 401, 402, 403, 404, 405, 406, 407, 408,
  409, 410, 411, 413, 414, 415, 417, 421, 422, 426, 500, 501, 502, 503, 504, 505,
]);

/** These depend on the request's range or preconditions, which are not part of the key. */
const REQUEST_SPECIFIC = new Set([206, 304, 412, 416]);

/** Why a shared cache doesn't store a response to GET (RFC 9111 §3), or `undefined` if it does. */
export function whyNotStorable(
  status: number,
  response: Fields,
  visitor: Visitor,
  now: number,
): Reason | undefined {
  const parsed = responseDirectivesOf(response);
  const { directives } = parsed;
  if (status < 200 || REQUEST_SPECIFIC.has(status)) return 'status';
  if (directives.has('must-understand') && !UNDERSTOOD.has(status)) return 'status';
  if (directives.has('no-store') && directives.get('must-understand') !== true) return 'no-store';
  if (fieldsNamedBy(directives, 'private') === 'all') return 'private';
  if (namesIn(response.vary).includes('*')) return 'vary';
  if (visitor === 'identified' && !isPublic(directives)) return 'authorization';

  const stated = explicitLifetime(parsed, response, now);
  if (stated === undefined && !allowsHeuristics(status, parsed)) return 'no-freshness';
  if (stated || directives.get('public') === true || directives.has('s-maxage')) return undefined;
  // The RFC allows storing here, but a response with cookies in play and no positive lifetime may well be
  // personal.
  if (visitor === 'cookie' || response['set-cookie'] !== undefined) return 'no-freshness';
  const isOfUse =
    directives.has('no-cache') ||
    directives.has('must-revalidate') ||
    (stated ?? heuristicLifetime(response, now)) !== undefined;
  return isOfUse ? undefined : 'no-freshness';
}
