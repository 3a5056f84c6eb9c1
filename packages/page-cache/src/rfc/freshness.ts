import type { ResponseDirectives } from './directives.js';
import type { Fields } from './fields.js';
import { parseAge, parseDate, parseSeconds } from './times.js';

/** When a request was passed to the handler, and when the head of its response came. */
export interface Timing {
  readonly requestTime: number;
  readonly responseTime: number;
}

/** RFC 9110 §15.1, without 206, which is never stored. */
const HEURISTIC_STATUSES = new Set([200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501]);
const HEURISTIC_FRACTION = 0.1;
const LONGEST_HEURISTIC = 24 * 60 * 60_000;

function dateOf(response: Fields, responseTime: number): number {
  return parseDate(response.date, responseTime) ?? responseTime;
}

/** The lifetime that a response states (RFC 9111 §4.2.1). One that is stated wrongly is zero. */
export function explicitLifetime(
  { directives, expires }: ResponseDirectives,
  response: Fields,
  responseTime: number,
): number | undefined {
  const seconds = directives.get('s-maxage') ?? directives.get('max-age');
  if (seconds !== undefined) return parseSeconds(seconds) ?? 0;
  if (expires === undefined) return undefined;
  const expiry = parseDate(expires, responseTime);
  return expiry === undefined ? 0 : Math.max(0, expiry - dateOf(response, responseTime));
}

export function allowsHeuristics(status: number, { directives }: ResponseDirectives): boolean {
  return HEURISTIC_STATUSES.has(status) || directives.get('public') === true;
}

/** A tenth of the time for which the response had not changed, and a day at most (RFC 9111 §4.2.2). */
export function heuristicLifetime(response: Fields, responseTime: number): number | undefined {
  const modified = parseDate(response['last-modified'], responseTime);
  if (modified === undefined) return undefined;
  const unchangedFor = Math.max(0, dateOf(response, responseTime) - modified);
  return Math.min(Math.floor(unchangedFor * HEURISTIC_FRACTION), LONGEST_HEURISTIC);
}

/** How old a response is when it arrives: `corrected_initial_age` in RFC 9111 §4.2.3. */
export function initialAge(response: Fields, { requestTime, responseTime }: Timing): number {
  // `Date` has whole seconds. Against a finer clock, a new response would seem up to a second old.
  const apparentAge = Math.floor((responseTime - dateOf(response, responseTime)) / 1000) * 1000;
  return Math.max(0, apparentAge, parseAge(response.age) + responseTime - requestTime);
}
