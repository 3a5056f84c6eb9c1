import { hash } from 'node:crypto';
import { inspect, types } from 'node:util';
import { LIMITS } from '../foundation/limits.js';
import { Memo } from '../foundation/memo.js';
import { withoutCache } from '../foundation/surplus.js';

const NEEDS_NO_ESCAPE = /^[\w :./-]*$/;

/** The unregistered symbol that each description stands for in keys. */
const describedSymbols = new Memo<string, symbol>(1000);

export function digest(data: string | Uint8Array): string {
  return hash('sha256', data, 'base64url');
}

// Not a comparison with Object.prototype: objects from another realm, such as jest's, are plain too.
export function isPlain(value: object): boolean {
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** The symbols under which an object has data. A hook for `inspect`, as on Prisma's rows, is none. */
export function symbolKeysOf(value: object): symbol[] {
  const symbols = Object.getOwnPropertySymbols(value);
  if (symbols.length === 0) return symbols;
  return symbols.filter(
    (symbol) => symbol !== inspect.custom && Object.prototype.propertyIsEnumerable.call(value, symbol),
  );
}

const hasToJson = (value: object): value is { toJSON(): unknown } =>
  typeof (value as { toJSON?: unknown }).toJSON === 'function';

/** For an array, a map or the like, whose own class's prototype is a plain object. */
const isSubclassed = (value: object): boolean => !isPlain((Object.getPrototypeOf(value) ?? {}) as object);

const bySpelling = (a: symbol, b: symbol): number => ((a.description ?? '') < (b.description ?? '') ? -1 : 1);

/** An array's fields that are not its items. They come after those, whatever their order of creation. */
function addedNamesOf(items: readonly unknown[]): string[] {
  const names = Object.keys(items);
  if (names.length === items.length && names.at(-1) === String(items.length - 1)) return [];
  return names.slice(
    names.findLastIndex((name) => /^(?:0|[1-9]\d*)$/.test(name) && Number(name) < items.length) + 1,
  );
}

class CanonicalWriter {
  text = '';
  private readonly open: object[] = [];
  private readonly path: (string | number)[] = [];
  private isInAddedField = false;

  constructor(
    private readonly what: string,
    private readonly maxLength: number,
  ) {}

  write(value: unknown): void {
    if (typeof value === 'string') this.writeString(value);
    else if (typeof value === 'bigint') this.append(`${value}n`);
    else if (typeof value === 'function' || typeof value === 'symbol') this.refuse(`a ${typeof value}`);
    else if (typeof value === 'object' && value !== null) this.writeNested(value);
    else this.append(String(value));
  }

  private writeString(value: string): void {
    if (value.length > this.maxLength) this.append(value);
    else this.append(NEEDS_NO_ESCAPE.test(value) ? `"${value}"` : JSON.stringify(value));
  }

  private writeNested(value: object): void {
    if (this.open.includes(value)) this.refuse('a circular reference');
    if (this.open.push(value) > LIMITS.keyDepth) {
      throw new RangeError(`${this.what} is nested deeper than the limit of ${LIMITS.keyDepth} levels`);
    }
    this.writeObject(value);
    this.open.pop();
  }

  private writeObject(value: object): void {
    if (Array.isArray(value)) {
      this.writeList('[', value);
      this.writeAddedFields(value, addedNamesOf(value));
    } else if (isPlain(value) && !(hasToJson(value) && Object.keys(value).includes('toJSON'))) {
      this.writeFields(value, Object.keys(value), symbolKeysOf(value));
      if (hasToJson(value)) this.writeList('json[', [value.toJSON()]);
    } else if (types.isUint8Array(value)) this.append(`bytes:${digest(value)}`);
    else if (this.writeBuiltIn(value)) this.writeAddedFields(value, Object.keys(value));
    else if (hasToJson(value)) this.writeList('json[', [value.toJSON()]);
    // Its state may be private, and then all its instances would share one key.
    else this.refuse(`an instance of ${value.constructor?.name || 'a class'}`);
  }

  private writeBuiltIn(value: object): boolean {
    if (types.isDate(value)) this.append(`date:${value.getTime()}`);
    else if (types.isRegExp(value)) this.writeList('regexp[', [String(value)]);
    else if (types.isMap(value)) this.writeList('map[', value);
    else if (types.isSet(value)) this.writeList('set[', value);
    else return false;
    return true;
  }

  private writeList(opening: string, items: Iterable<unknown>): void {
    this.append(opening);
    let index = 0;
    for (const item of items) this.writeMember(index++, item);
    this.append(']');
  }

  /** Fields that were put on an array, a map or the like. Libraries keep their own workings there too. */
  private writeAddedFields(value: object, names: string[]): void {
    let symbols = symbolKeysOf(value);
    if (names.length + symbols.length === 0) return;
    if (isSubclassed(value)) {
      // Mongoose's maps and arrays refer to their document, which is no part of what they hold.
      if (hasToJson(value) && !types.isDate(value)) return this.writeList('json[', [value.toJSON()]);
      symbols = symbols.filter((symbol) => Symbol.keyFor(symbol) !== undefined);
    }
    for (const key of [...names.sort(), ...symbols.sort(bySpelling)]) this.writeAddedField(value, key);
  }

  /** Only the outermost field is tried, or fields that refer to each other would be walked in every order. */
  private writeAddedField(holder: object, key: string | symbol): void {
    if (this.isInAddedField) return this.writeField(holder, key, '.');
    const [text, depth, steps] = [this.text, this.open.length, this.path.length];
    this.isInAddedField = true;
    try {
      this.writeField(holder, key, '.');
    } catch (error) {
      [this.text, this.open.length, this.path.length] = [text, depth, steps];
      const leftOut = `${this.what} leaves out the field ${String(key)} of an array, a map or the like`;
      withoutCache.warn('ignored-argument', `${leftOut}. ${(error as Error).message}`, leftOut);
    }
    this.isInAddedField = false;
  }

  private writeFields(fields: object, names: string[], symbols: symbol[]): void {
    this.append('(');
    for (const name of names.sort()) this.writeField(fields, name);
    for (const symbol of symbols.sort(bySpelling)) this.writeField(fields, symbol);
    this.append(')');
  }

  private writeField(fields: object, key: string | symbol, prefix = ''): void {
    const value = (fields as Record<string | symbol, unknown>)[key];
    if (value === undefined) return;
    const name = typeof key === 'string' ? key : (key.description ?? '');
    this.append(typeof key === 'string' ? prefix : prefix + this.signOf(key));
    this.writeString(name);
    this.append(':');
    this.writeMember(name, value);
  }

  /** A symbol's description is all that other processes know of it, so no two may share one. */
  private signOf(symbol: symbol): string {
    if (Symbol.keyFor(symbol) !== undefined) return '@';
    const { description: name } = symbol;
    if (name && (describedSymbols.get(name) ?? describedSymbols.keep(name, symbol)) === symbol) return '#';
    return this.refuse(`a field under a ${String(symbol)} that has no description of its own`);
  }

  private writeMember(name: string | number, value: unknown): void {
    this.path.push(name);
    this.write(value);
    this.path.pop();
    this.append(',');
  }

  private append(text: string): void {
    if (this.text.length + text.length > this.maxLength) {
      throw new RangeError(`${this.what} is longer than the limit of ${this.maxLength} characters`);
    }
    this.text += text;
  }

  private refuse(found: string): never {
    const place = this.path.length > 0 ? ` at ${this.path.join('.')}` : '';
    throw new TypeError(`${this.what} must be plain data, but has ${found}${place}`);
  }
}

/** Plain data as text: equal for equal data in any property order, and different otherwise. */
export function canonical(value: unknown, what = 'The key', maxLength: number = LIMITS.keyLength): string {
  const writer = new CanonicalWriter(what, maxLength);
  writer.write(value);
  return writer.text;
}

const LARGEST_FINGERPRINTED = 32 * 1024 * 1024;

/** A short digest of plain data that may be far larger than a key. */
export function fingerprint(value: unknown, what: string): string {
  return digest(canonical(value, what, LARGEST_FINGERPRINTED));
}
