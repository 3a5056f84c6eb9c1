import { warnIgnored } from '@x/cache-core/internal';
import { tagOptions } from '../cache/call.js';
import { currentContext } from '../cache/context.js';
import { dynamic } from '../templates/dynamic.js';
import { VIEW_FUNCTIONS } from '../templates/locals.js';

// For engines whose tags take values, and then named values.

export function dynamicTag([name, ...args]: unknown[], named: Record<string, unknown>): string {
  const names = Object.keys(named);
  if (names.length > 0) warnIgnored('The tag "dynamic"', names, currentContext()?.core.events);
  return dynamic(name as string, ...args);
}

export function partialTag([view, locals, ...rest]: unknown[], named: Record<string, unknown>): unknown {
  if (rest.length > 0) warnIgnored('The tag "partial"', rest[0], currentContext()?.core.events);
  return VIEW_FUNCTIONS.partial(view as string, locals as object, tagOptions([], named) as object);
}
