import type { Params } from '@x/db-params';

/** `createParams()` gives this method too, though its public type leaves it out. */
type WithDefaults = Params & { defaultOf?(name: string): unknown };

function typeOf(value: unknown): string {
  if (value === null) return 'null';
  if (Array.isArray(value)) return 'a list';
  if (typeof value === 'string') return 'text';
  return typeof value === 'object' ? 'an object' : `a ${typeof value}`;
}

/** One warning for each value whose type is not its default's, which is the type that the app's code expects. */
export function typeWarnings(params: WithDefaults, values: Record<string, unknown>): string[] {
  return Object.entries(values).flatMap(([name, value]) => {
    const byDefault = params.defaultOf?.(name);
    // A default of null says only that the parameter is unset.
    if (byDefault === undefined || byDefault === null || typeOf(byDefault) === typeOf(value)) return [];
    return `${name} is now ${typeOf(value)}, but its default is ${typeOf(byDefault)}, which the app may rely on`;
  });
}
