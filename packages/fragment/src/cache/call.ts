import type { Key } from '@x/cache-core';
import { checkValue, currentScope, describe, entryOptionsOf, isObject, rule } from '@x/cache-core/internal';
import { FRAGMENT_RULES, type FragmentOptions, withAllKeys } from './options.js';

/** The validated arguments of one `fragment()` or `partial()` call. */
export interface Call {
  readonly kind: 'fragment' | 'partial';
  /** A fragment's id, or a partial's view. */
  readonly id: Key;
  readonly options: FragmentOptions;
  /** Extra text for the key: a partial's locals. */
  readonly keyText?: () => string;
}

const anId = rule(
  'a non-empty string, or plain data',
  (value) => value !== undefined && value !== null && value !== '' && typeof value !== 'function',
);

/** For messages: `fragment "nav"`. */
export function nameOf({ kind, id }: Call): string {
  return `${kind} ${typeof id === 'string' ? JSON.stringify(id.slice(0, 80)) : describe(id)}`;
}

export function optionsOf(owner: string, ...given: unknown[]): FragmentOptions {
  const events = given.length > 1 ? currentScope()?.cache?.events : undefined;
  return withAllKeys(entryOptionsOf(owner, given, events, FRAGMENT_RULES));
}

export function fragmentCall(id: unknown, ...options: unknown[]): Call {
  checkValue('fragment()', 'the id', id, anId);
  return { kind: 'fragment', id: id as Key, options: optionsOf('fragment()', ...options) };
}

/** Splits `(id, options?, render)` or `(id, duration, dependency, render)`. */
export function fragmentArguments(args: readonly unknown[]): [Call, () => unknown] {
  const render = args.at(-1);
  if (
    typeof render !== 'function' ||
    args.length < 2 ||
    args.length > 4 ||
    (args.length === 4 && typeof args[2] === 'function')
  ) {
    throw new TypeError('fragment() takes an id, options if any, and last a function that renders it');
  }
  return [fragmentCall(args[0], ...args.slice(1, -1)), render as () => unknown];
}

/**
 * The options of a tag such as `{% fragment 'row', post.id, varyBy: 'language' %}`. Not every engine can
 * write a list, so values after the id are variations, and one name counts as a list of one. It changes
 * `options`, which the engine made for this call.
 */
export function tagOptions(values: readonly unknown[], options: Record<string, unknown>): unknown {
  const { variations, varyBy, varyByParam } = options;
  if (values.length > 0) options.variations = variations === undefined ? values : [...values, variations];
  if (typeof varyBy === 'string') options.varyBy = varyBy.split(/\s*,\s*/);
  if (typeof varyByParam === 'string') options.varyByParam = varyByParam.split(/\s*,\s*/);
  return options;
}

export function asText(call: Call, result: unknown): string {
  if (typeof result === 'string') return result;
  const got = isObject(result) || result === undefined ? describe(result) : typeof result;
  throw new TypeError(`The function of ${nameOf(call)} must return a string, but returned ${got}`);
}
