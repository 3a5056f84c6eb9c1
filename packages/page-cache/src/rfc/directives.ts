import { type Directives, parseCacheControl } from '@x/cache-core/internal/web';
import { type Dictionary, parseDictionary, Token } from 'structured-headers';
import { combined, type Field, type Fields, namesIn } from './fields.js';

/** The response's cache directives (RFC 9111 §5.2.2). */
export interface ResponseDirectives {
  readonly directives: Directives;
  /** `Expires`, unless `CDN-Cache-Control` overrules it. */
  readonly expires: Field;
}

const TAKE_SECONDS = new Set(['max-age', 's-maxage', 'stale-while-revalidate', 'stale-if-error']);
const FIELD_NAME = /^[\w!#$%&'*+.^`|~-]+$/;

function dictionaryOf(text: string): Dictionary | undefined {
  try {
    return parseDictionary(text);
  } catch {
    return undefined;
  }
}

/** A value of the wrong type is not coerced (RFC 9213 §2.1). Where it may be meant to forbid, it still does. */
function argumentOf(name: string, value: unknown): string | true | undefined {
  if (TAKE_SECONDS.has(name)) return Number.isInteger(value) ? String(value) : undefined;
  if (typeof value === 'boolean') return value || undefined;
  return typeof value === 'string' || value instanceof Token ? value.toString() : '';
}

/** Reads `CDN-Cache-Control`, a structured field. One that is empty or invalid counts as absent. */
export function parseTargeted(field: Field): Directives | undefined {
  const text = combined(field);
  if (!text) return undefined;
  const directives = new Map<string, string | true>();
  for (const [name, [value]] of dictionaryOf(text) ?? []) {
    const argument = argumentOf(name, value);
    if (argument !== undefined) directives.set(name, argument);
  }
  return directives.size > 0 ? directives : undefined;
}

/** A valid `CDN-Cache-Control` stands in for both `Cache-Control` and `Expires` (RFC 9213 §2.2). */
export function responseDirectivesOf(response: Fields): ResponseDirectives {
  const targeted = parseTargeted(response['cdn-cache-control']);
  if (targeted) return { directives: targeted, expires: undefined };
  return { directives: parseCacheControl(response['cache-control']), expires: response.expires };
}

/** The fields that a directive is limited to. It is `'all'` with no list, or with one that can't be read. */
export function fieldsNamedBy(
  directives: Directives,
  name: 'private' | 'no-cache',
): readonly string[] | 'all' {
  const argument = directives.get(name);
  if (argument === undefined) return [];
  const names = argument === true ? [] : namesIn(argument);
  return names.length > 0 && names.every((each) => FIELD_NAME.test(each)) ? names : 'all';
}

/** The fields that `private` and `no-cache` keep out of a stored response (RFC 9111 §3.1). */
export function withheldFields(response: Fields): Set<string> {
  const { directives } = responseDirectivesOf(response);
  const lists = [fieldsNamedBy(directives, 'private'), fieldsNamedBy(directives, 'no-cache')];
  return new Set(lists.flatMap((names) => (names === 'all' ? [] : names)));
}
