import { types } from 'node:util';
import { describe, isObject } from './check.js';
import { Events } from './events.js';

/** Has no listeners, so what it is given becomes a process warning. */
export const withoutCache = new Events();

/** Whether these are what `map`, `forEach` and their like pass after the item: its index or key, and the list. */
function comeFromIteration([position, list]: readonly unknown[]): boolean {
  if (Number.isInteger(position)) return true;
  if (types.isMap(list) || types.isSet(list)) return list.has(position);
  return isObject(list) && typeof position === 'string' && Object.hasOwn(list, position);
}

/** Warns once for each function. It is never an error: the function may have been passed as a callback. */
export function warnIgnored(owner: string, argument: unknown, events = withoutCache): void {
  const message = `${owner} has no use for the argument ${describe(argument)}, and ignores it`;
  events.warn('ignored-argument', message, owner);
}

/** Warns if a call has more arguments than the function `takes`, unless they come from a loop over a list. */
export function warnOfSurplus(
  owner: string,
  given: ArrayLike<unknown>,
  takes: number,
  events?: Events,
): void {
  if (given.length <= takes) return;
  const surplus = Array.from(given).slice(takes);
  const ignored = surplus.find((argument) => argument !== undefined && argument !== null);
  if (ignored !== undefined && !comeFromIteration(surplus)) warnIgnored(owner, ignored, events);
}
