import { types } from 'node:util';
import { isPlain } from '../storage/canonical.js';

type ViewClass = new (buffer: ArrayBufferLike, offset: number, length: number) => object;

export const TARGET = Symbol.for('x-cache.unproxied');

/** The request's own headers, whether or not a proxy watches them. They are plain data either way. */
export const unproxied = <T extends object>(headers: T): T =>
  (headers as { [TARGET]?: T })[TARGET] ?? headers;

/** An object's prototypes, nearest first, without `Object.prototype` of whichever realm. */
export function prototypesOf(value: object): object[] {
  const prototypes: object[] = [];
  for (let each = value; !isPlain(each);) prototypes.push((each = Object.getPrototypeOf(each) as object));
  return prototypes;
}

/** A view of the same memory. */
function viewLike(view: ArrayBufferView): object {
  const { buffer, byteOffset, byteLength } = view;
  if (Buffer.isBuffer(view)) return Buffer.from(buffer, byteOffset, byteLength);
  if (!types.isTypedArray(view)) return new DataView(buffer, byteOffset, byteLength);
  const View = Reflect.get(globalThis, view[Symbol.toStringTag]) as ViewClass;
  return new View(buffer, byteOffset, view.length);
}

/** The start of a copy, in this module's realm: an empty container, or all of an object that has no members. */
export function startCopy(value: object): object {
  if (Array.isArray(value)) return [];
  if (isPlain(value)) return {};
  if (types.isDate(value)) return new Date(value.getTime());
  if (types.isMap(value)) return new Map();
  if (types.isSet(value)) return new Set();
  if (types.isRegExp(value)) return new RegExp(value.source, value.flags);
  if (ArrayBuffer.isView(value)) return viewLike(value);
  if (types.isBoxedPrimitive(value)) return Object(value.valueOf()) as object;
  if (!types.isArrayBuffer(value)) return {};
  const copy = new ArrayBuffer(value.byteLength);
  new Uint8Array(copy).set(new Uint8Array(value));
  return copy;
}

/** Copies what `node:v8` can serialise, with its shared and circular references. */
export abstract class GraphCopier {
  /** The copy of each object that has been reached. */
  readonly copies = new Map<object, unknown>();

  copy(value: unknown): unknown {
    if (typeof value !== 'object' || value === null) return value;
    return this.copies.get(value) ?? this.copyObject(value);
  }

  /** Called once for each object. */
  protected abstract copyObject(value: object): unknown;

  /** Completes what `startCopy` began. */
  protected copyMembers(value: object, copy: object): object {
    this.copies.set(value, copy);
    if (Array.isArray(copy)) this.copyItems(value as unknown[], copy);
    else if (isPlain(copy)) this.copyFields(value, copy, Object.keys(value));
    else if (copy instanceof Set) for (const item of value as Set<unknown>) copy.add(this.copy(item));
    else if (copy instanceof Map)
      for (const [key, item] of value as Map<unknown, unknown>) copy.set(this.copy(key), this.copy(item));
    return copy;
  }

  private copyItems(items: unknown[], copy: unknown[]): void {
    const names = Object.keys(items);
    const { length } = items;
    const isDense = length === 0 || names[length - 1] === String(length - 1);
    if (isDense) for (let index = 0; index < length; index++) copy.push(this.copy(items[index]));
    else copy.length = length;
    this.copyFields(items, copy, isDense ? names.slice(length) : names);
  }

  private copyFields(fields: object, copy: object, names: readonly string[]): void {
    for (const name of names) {
      const value = this.copy((fields as Record<string, unknown>)[name]);
      if (name !== '__proto__') (copy as Record<string, unknown>)[name] = value;
      else Object.defineProperty(copy, name, { value, enumerable: true, writable: true, configurable: true });
    }
  }
}
