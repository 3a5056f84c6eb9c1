import { hash } from 'node:crypto';
import { types } from 'node:util';
import { LIMITS } from '../foundation/limits.js';

export function digest(data: string | Uint8Array): string {
  return hash('sha256', data, 'base64url');
}

// Not a comparison with Object.prototype: objects from another realm, such as jest's, are plain too.
export function isPlain(value: object): boolean {
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

class CanonicalWriter {
  text = '';
  private readonly open: object[] = [];
  private readonly path: (string | number)[] = [];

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
    this.append(value.length > this.maxLength ? value : JSON.stringify(value));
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
    if (Array.isArray(value)) this.writeList('[', value);
    else if (isPlain(value)) this.writeFields(value as Record<string, unknown>);
    else if (types.isDate(value)) this.append(`date:${value.getTime()}`);
    else if (types.isUint8Array(value)) this.append(`bytes:${digest(value)}`);
    else if (types.isRegExp(value)) this.writeList('regexp[', [String(value)]);
    else if (types.isMap(value)) this.writeList('map[', value);
    else if (types.isSet(value)) this.writeList('set[', value);
    else if ('toJSON' in value && typeof value.toJSON === 'function')
      this.writeList('json[', [value.toJSON()]);
    // Its state may be private, and then all its instances would share one key.
    else this.refuse(`an instance of ${value.constructor?.name || 'a class'}`);
  }

  private writeList(opening: string, items: Iterable<unknown>): void {
    this.append(opening);
    let index = 0;
    for (const item of items) this.writeMember(index++, item);
    this.append(']');
  }

  private writeFields(fields: Record<string, unknown>): void {
    this.append('(');
    for (const name of Object.keys(fields).sort()) {
      if (fields[name] === undefined) continue;
      this.writeString(name);
      this.append(':');
      this.writeMember(name, fields[name]);
    }
    this.append(')');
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
