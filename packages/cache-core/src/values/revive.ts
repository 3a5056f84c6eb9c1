import { types } from 'node:util';
import { ERROR_TYPE } from './errors.js';
import { GraphCopier, startCopy } from './graph.js';
import type { NamedType, ValueTypes } from './types.js';

/** Empty objects that stand for instances, each with its type's name and its encoded data. */
export type Placeholders = Map<object, readonly [name: string, data: unknown]>;

/** Copies stored data into this module's realm, with an instance in the place of each placeholder. */
export class Reviver extends GraphCopier {
  constructor(
    private readonly placeholders: Placeholders,
    private readonly registered: ValueTypes,
  ) {
    super();
  }

  /** Whether this process has every type that the data names. */
  get knowsAllTypes(): boolean {
    return [...this.placeholders.values()].every(([name]) => this.typeNamed(name));
  }

  protected copyObject(value: object): unknown {
    const encoded = this.placeholders.get(value);
    // Release 0.1 left errors to `node:v8`.
    if (!encoded) return types.isNativeError(value) ? value : this.copyMembers(value, startCopy(value));
    const [name, data] = encoded;
    const type = this.typeNamed(name) as NamedType;
    const instance: unknown = type.decode(this.copy(data));
    if (!Object.prototype.isPrototypeOf.call(type.class.prototype, instance as object))
      throw new TypeError(`the "decode" of the type "${name}" must return an instance of its class`);
    this.copies.set(value, instance);
    return instance;
  }

  private typeNamed(name: string): NamedType | undefined {
    return name === ERROR_TYPE.name ? ERROR_TYPE : this.registered.named(name);
  }
}
