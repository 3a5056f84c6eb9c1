import { types } from 'node:util';
import { prototypesOf } from './graph.js';
import type { NamedType } from './types.js';

type Field = [name: string, value: unknown, enumerable: boolean];

const BUILT_IN = new Map<unknown, new (errors: never) => Error>(
  [Error, AggregateError, EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError].map(
    (each) => [each.name, each],
  ),
);

/** Not a `DOMException`, which would come back as another built-in class. */
export const isError = (value: object): boolean =>
  (types.isNativeError(value) || value instanceof Error) && !(Symbol.toStringTag in value);

/** Inherited fields count too: http-errors keeps `status` on the prototype. */
function encode(error: Error): [base: string | undefined, fields: Field[]] {
  const prototypes = prototypesOf(error);
  const names = new Set([error, ...prototypes].flatMap((holder) => Object.getOwnPropertyNames(holder)));
  const enumerable = new Set(Object.keys(error));
  const fields = Array.from(names, (name): Field => [name, Reflect.get(error, name), enumerable.has(name)]);
  return [
    prototypes.map(({ constructor }) => constructor.name).find((name) => BUILT_IN.has(name)),
    fields.filter(([, value, isEnumerable]) => isEnumerable || typeof value !== 'function'),
  ];
}

function decode([base, fields]: ReturnType<typeof encode>): Error {
  const error = new (BUILT_IN.get(base) ?? Error)((base === 'AggregateError' ? [] : undefined) as never);
  delete error.stack;
  for (const [name, value, enumerable] of fields) {
    if (enumerable || Reflect.get(error, name) !== value)
      Object.defineProperty(error, name, { value, enumerable, writable: true, configurable: true });
  }
  return error;
}

/** Any error, as its nearest built-in class with all its fields. `node:v8` keeps only message, stack and cause. */
export const ERROR_TYPE: NamedType = { name: 'x-cache.Error', class: Error, encode, decode };
