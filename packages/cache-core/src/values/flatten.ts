import { isDeepStrictEqual, types } from 'node:util';
import { serialize } from 'node:v8';
import { asError } from '../foundation/events.js';
import { attempt } from '../foundation/maybe.js';
import { isPlain, symbolKeysOf } from '../storage/canonical.js';
import { ERROR_TYPE, isError } from './errors.js';
import { GraphCopier, prototypesOf, startCopy, unproxied } from './graph.js';
import { type Placeholders, Reviver } from './revive.js';
import type { NamedType, ValueTypes } from './types.js';

/** A value would not come back whole. Unlike a function in plain data, that is no mistake of the caller's. */
export class LossError extends TypeError {
  readonly className: string;

  constructor(instance: object, problem: string) {
    const className = classNameOf(instance);
    super(`it holds an instance of ${className}, and ${problem}`);
    this.className = className;
  }
}

/** A value as data that `node:v8` serialises without loss. */
export interface Flat {
  readonly root: unknown;
  readonly placeholders: Placeholders;
}

/**
 * Copies a value into plain data, with placeholders for errors and for instances of registered classes.
 * Any other instance becomes its own fields. Throws a `LossError` if that would lose something, and a
 * `TypeError` for a function or a symbol in plain data.
 */
export function flatten(value: unknown, registered: ValueTypes): Flat {
  const flattener = new Flattener(registered);
  try {
    const root = flattener.copy(value);
    flattener.verify();
    return { root, placeholders: flattener.placeholders };
  } catch (error) {
    // A long chain of linked rows overflows the stack, which is no mistake of the caller's.
    throw asError(error).name === 'RangeError'
      ? new LossError(value as object, asError(error).message)
      : error;
  }
}

class Flattener extends GraphCopier {
  readonly placeholders: Placeholders = new Map();
  /** Objects that only a trial can judge: those with a `decode`, and those with a `toJSON` that the copy lacks. */
  private readonly toTry: [value: object, compareJson: boolean][] = [];
  private readonly beingEncoded = new Set<object>();
  /** The first loss. The walk goes on after it, since a function in plain data must still be an error. */
  private loss: LossError | undefined;

  constructor(private readonly registered: ValueTypes) {
    super();
  }

  override copy(value: unknown): unknown {
    if (typeof value === 'function') throw new TypeError(`${value.name || 'a function'} could not be cloned`);
    if (typeof value === 'symbol') throw new TypeError(`${String(value)} could not be cloned`);
    return super.copy(value);
  }

  /** Throws if anything was lost. */
  verify(): void {
    if (this.loss) throw this.loss;
    if (this.toTry.length === 0) return;
    const reviver = new Reviver(this.placeholders, this.registered);
    for (const [value, compareJson] of this.toTry) {
      try {
        const revived = reviver.copy(this.copies.get(value));
        if (compareJson && jsonOf(value) !== attempt(() => jsonOf(revived), String))
          throw new Error('the JSON of a plain copy would differ');
      } catch (thrown) {
        throw new LossError(value, asError(thrown).message);
      }
    }
  }

  protected copyObject(value: object): unknown {
    const copy = startCopy(value);
    if (!isInstance(value, copy)) return this.copyData(value, copy);
    try {
      if (this.loss) return undefined;
      const type = this.registered.withPrototype(Object.getPrototypeOf(value)) ?? this.inheritedTypeOf(value);
      if (type) return this.encode(value, type);
      checkStateIsPublic(value, copy);
      return this.copyData(value, copy);
    } catch (thrown) {
      this.loss ??= new LossError(value, asError(thrown).message);
      return undefined;
    }
  }

  private copyData(value: object, copy: object): object {
    const lost = lostFieldOf(value, copy);
    if (lost !== undefined) this.loss ??= new LossError(value, `a copy would lack its field ${String(lost)}`);
    if (toJsonOf(value) !== toJsonOf(copy)) this.toTry.push([value, true]);
    return this.copyMembers(value, copy);
  }

  private inheritedTypeOf(value: object): NamedType | undefined {
    const base = prototypesOf(value).find((prototype) => this.registered.withPrototype(prototype));
    if (base) throw new Error(`only its base class ${base.constructor.name} is registered`);
    return isError(value) ? ERROR_TYPE : undefined;
  }

  private encode(value: object, type: NamedType): object {
    // `decode` needs the finished data, so that data can't hold the instance.
    if (this.beingEncoded.has(value)) throw new Error('it refers to itself');
    this.beingEncoded.add(value);
    const placeholder = {};
    this.placeholders.set(placeholder, [type.name, this.copy(type.encode(value))]);
    this.copies.set(value, placeholder);
    this.toTry.push([value, type === ERROR_TYPE && toJsonOf(value) !== undefined]);
    return placeholder;
  }
}

function classNameOf(value: object): string {
  if (types.isProxy(value) && isPlain(value)) return 'Proxy';
  const prototype = Object.getPrototypeOf(value) as { constructor?: { name: string; modelName?: string } };
  // Mongoose calls all its classes `model`.
  const { name = 'Object', modelName } = prototype?.constructor ?? {};
  return modelName ? `${name} ${modelName}` : name || 'a class without a name';
}

/** Whether the object is more than a built-in one. Those of another realm differ only in their identity. */
function isInstance(value: object, copy: object): boolean {
  if (types.isProxy(value)) return unproxied(value) === value;
  if (Object.getPrototypeOf(value) === Object.getPrototypeOf(copy)) return false;
  return isPlain(copy) ? !isPlain(value) : classNameOf(value) !== classNameOf(copy);
}

/** `node:v8` drops fields under symbols, and those that were added to a date, a map or the like. */
function lostFieldOf(value: object, copy: object): string | symbol | undefined {
  const [symbol] = symbolKeysOf(value);
  if (symbol || Array.isArray(copy) || isPlain(copy)) return symbol;
  if (!types.isTypedArray(copy) && !types.isStringObject(copy)) return Object.keys(value)[0];
  // Listing the keys of a large buffer is slow. This comparison skips its indexes.
  const isBare =
    Object.getPrototypeOf(value) !== Object.getPrototypeOf(copy) || isDeepStrictEqual(value, copy);
  return isBare ? undefined : Object.keys(value)[(copy as ArrayLike<unknown>).length];
}

function checkStateIsPublic(value: object, copy: object): void {
  if (types.isProxy(value)) throw new Error("a proxy can't be serialised");
  const fields = Object.keys(value);
  const holders = [value, ...prototypesOf(value)];
  let hasMethods = false;
  for (const holder of holders) {
    for (const name of Object.getOwnPropertyNames(holder)) {
      if (name in copy || fields.includes(name)) continue;
      const { get, value: member } = Object.getOwnPropertyDescriptor(holder, name) as PropertyDescriptor;
      if (get && givesState(value, name)) throw new Error(`a plain copy would lack its "${name}"`);
      hasMethods ||= typeof member === 'function';
    }
  }
  if (!isPlain(copy)) return;
  hasMethods ||= holders.some(
    (holder) => Object.hasOwn(holder, 'toString') || Object.hasOwn(holder, 'valueOf'),
  );
  if (fields.length === 0 && hasMethods) throw new Error('a plain copy would be empty');
  // A promise or the like may have fields too. Only `node:v8` knows which objects it can't serialise.
  if (Symbol.toStringTag in value) serialize(value);
}

function givesState(value: object, getter: string): boolean {
  try {
    const state: unknown = Reflect.get(value, getter);
    // A lazy relation of an ORM starts a query, which nobody awaits.
    if (types.isPromise(state)) state.catch(() => undefined);
    return state !== undefined && typeof state !== 'function';
  } catch {
    return false;
  }
}

function toJsonOf(value: object): unknown {
  const { toJSON } = value as { toJSON?: unknown };
  return typeof toJSON === 'function' ? toJSON : undefined;
}

const jsonOf = (value: unknown): string =>
  JSON.stringify(value, (_, member: unknown) =>
    typeof member === 'bigint' ? { bigint: `${member}` } : member,
  );
