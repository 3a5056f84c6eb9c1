import { EventEmitter } from 'node:events';
import { inspect, types } from 'node:util';
import { isObject } from '../../foundation/check.js';
import { LIMITS } from '../../foundation/limits.js';
import { randomId } from '../../foundation/random-id.js';
import { digest, isPlain } from '../../storage/canonical.js';

// How an input's value is written as text. Equal texts must mean that a render can't tell the values apart.

/** The start of the text for a value that counts by being the same object, in this process. */
export const BY_IDENTITY = 'same:';

const PROCESS = randomId();
const identities = new WeakMap<object, string>();
let identitiesGiven = 0;

export function identityText(value: object): string {
  let text = identities.get(value);
  if (!text) identities.set(value, (text = `${BY_IDENTITY}${PROCESS}:${++identitiesGiven}`));
  return text;
}

type Fields = Record<string, unknown>;

const tagOf = (value: object): string => Object.prototype.toString.call(value).slice('[object '.length, -1);
const hasJson = (value: object): value is { toJSON(): unknown } =>
  typeof (value as Fields).toJSON === 'function';

/** A client, a pool or a socket. Its fields change all the time, and say nothing of what it will answer. */
const isService = (value: object): boolean =>
  (types.isProxy(value) || value instanceof EventEmitter) && !Array.isArray(value) && !hasJson(value);

/** Whether reads of the object's fields can be seen one by one. Any other object counts as a whole. */
export function isWatchable(value: unknown): value is Fields {
  if (typeof value !== 'object' || value === null || types.isProxy(value) || !Object.isExtensible(value))
    return false;
  if (Array.isArray(value)) return value.length <= LIMITS.inputsPerEntry;
  return tagOf(value) === 'Object' && !isService(value) && Object.keys(value).length <= LIMITS.inputsPerEntry;
}

/** Private fields, and the `WeakMap`s that compilers turn them into. */
const PRIVATE_STATE = /\.#|PrivateField|\.(?:get|set)\(this\b|\(this, ?\w+, ?["']f["']\)/;
const privateClasses = new WeakMap<object, boolean>();

function declaresPrivateState(prototype: object | null): boolean {
  if (!prototype) return false;
  let declares = privateClasses.get(prototype);
  if (declares === undefined) {
    declares =
      PRIVATE_STATE.test(String(prototype.constructor)) ||
      declaresPrivateState(Object.getPrototypeOf(prototype) as object | null);
    privateClasses.set(prototype, declares);
  }
  return declares;
}

/** Whether an instance's methods may use state that its fields don't show. */
export function hidesState(instance: object): boolean {
  return (
    Object.keys(instance).length === 0 ||
    Object.getOwnPropertySymbols(instance).some((symbol) => symbol !== inspect.custom) ||
    declaresPrivateState((instance.constructor?.prototype ?? null) as object | null)
  );
}

/** A knex instance or a model class: a function that stands for a connection. */
const isConnection = (value: object): boolean => 'client' in value || 'db' in value || 'sequelize' in value;

export function primitiveText(value: unknown): string {
  if (typeof value !== 'string') return `${typeof value}:${Object.is(value, -0) ? '-0' : String(value)}`;
  if (value.length > LIMITS.inputSize)
    throw new RangeError(`it is longer than ${LIMITS.inputSize} characters`);
  return JSON.stringify(value);
}

/** A function may have captured anything. Under `strict` it counts by identity, and otherwise as pure. */
export const functionText = (value: object, strict: boolean): string =>
  strict || isConnection(value) ? identityText(value) : 'function';

/** Writes out all of a value. Unlike `canonical`, it keeps the order of fields, which a page can show. */
class WholeText {
  text = '';
  private readonly seen = new Map<object, number>();

  constructor(
    private readonly strict: boolean,
    /** The request and its parts, which are watched by themselves. */
    private readonly isRoot: (value: object) => boolean,
  ) {}

  write(value: unknown, depth: number): void {
    if (typeof value === 'function') return this.append(functionText(value, this.strict));
    if (typeof value !== 'object' || value === null) return this.append(primitiveText(value));
    if (this.isRoot(value)) return this.append('request');
    if (this.seen.has(value)) return this.append(`again:${this.seen.get(value)}`);
    if (depth === LIMITS.keyDepth) throw new RangeError(`it is nested deeper than ${LIMITS.keyDepth} levels`);
    this.seen.set(value, this.seen.size);
    const parts = partsOfObject(value);
    if (!parts) return this.append(identityText(value));
    this.append(`${isPlain(value) ? '' : value.constructor?.name}(`);
    for (const part of parts) this.write(part, depth + 1);
    this.append(')');
  }

  private append(text: string): void {
    this.text += `${text},`;
    if (this.text.length > LIMITS.inputSize)
      throw new RangeError(`it is larger than ${LIMITS.inputSize} characters`);
  }
}

/** Reads a field for the cache's own sake. A promise that a getter makes for that must not go unhandled. */
export function peek(object: object, name: string): unknown {
  const value = (object as Fields)[name];
  if (types.isPromise(value)) value.catch(() => undefined);
  return value;
}

function* fieldsNamed(value: object, names: readonly string[]): Iterable<unknown> {
  for (const name of names) yield* [name, peek(value, name)];
}

/** What an object consists of, or nothing if it is opaque. */
function partsOfObject(value: object): Iterable<unknown> | undefined {
  if (Array.isArray(value) || ['Map', 'Set', 'Headers', 'URLSearchParams'].includes(tagOf(value)))
    return value as Iterable<unknown>;
  if (ArrayBuffer.isView(value))
    return [digest(new Uint8Array(value.buffer, value.byteOffset, value.byteLength))];
  if (types.isRegExp(value)) return [String(value)];
  if (types.isNativeError(value)) return fieldsNamed(value, ['message', ...Object.keys(value)]);
  if (isService(value)) return undefined;
  if (isPlain(value)) return fieldsNamed(value, Object.keys(value));
  if (!hasJson(value))
    return tagOf(value) !== 'Object' || hidesState(value)
      ? undefined
      : fieldsNamed(value, Object.keys(value));
  const json = value.toJSON();
  // The text of an id or a number is all of it. The JSON of a larger object may leave private state out.
  if (isObject(json) && declaresPrivateState((value.constructor?.prototype ?? null) as object | null))
    return undefined;
  // A model's JSON may hide fields that a template can still read. Its other private fields are bookkeeping.
  const names = Object.keys(value).filter((name) => name === '_doc' || !/^[_$]/.test(name));
  return [json, ...fieldsNamed(value, names)];
}

/** All of a value, as text. Throws a `RangeError` past the limits. */
export function wholeText(value: unknown, strict: boolean, isRoot: (value: object) => boolean): string {
  const writer = new WholeText(strict, isRoot);
  writer.write(value, 0);
  return writer.text.slice(0, -1);
}

/** Whether the visitor lacks the value: a guest's user, an absent cookie, a flash with no messages. */
export function isEmpty(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return !value && value !== 0;
  return (Array.isArray(value) || isPlain(value)) && Object.keys(value).length === 0;
}
