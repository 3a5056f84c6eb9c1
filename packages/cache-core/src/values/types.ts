import { isObject, rule } from '../foundation/check.js';

/** How the instances of one class are stored, so that they come back as that class. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- each entry of `types` has types of its own
export interface ValueType<Instance = any, Data = any> {
  /** The class itself. A subclass needs an entry of its own. */
  class: { readonly prototype: Instance };
  /** Returns data that the cache can store, which may hold instances of other registered classes. */
  encode(instance: Instance): Data;
  /** Makes an instance from a copy of what `encode` returned. */
  decode(data: Data): Instance;
}

export interface NamedType extends ValueType {
  readonly name: string;
}

const isValueType = (value: unknown): boolean =>
  isObject(value) &&
  [value.class, value.encode, value.decode].every((member) => typeof member === 'function') &&
  isObject((value.class as ValueType['class']).prototype);

export const valueTypesByName = rule(
  'an object such as { Decimal: { class: Decimal, encode, decode } }',
  (value) => isObject(value) && !(Symbol.iterator in value) && Object.values(value).every(isValueType),
);

const URL_TYPE: ValueType<URL, string> = { class: URL, encode: String, decode: (href) => new URL(href) };

/** The classes that one cache stores as themselves. Entries know a class only by its name. */
export class ValueTypes {
  private readonly byName = new Map<string, NamedType>();
  private readonly byPrototype = new Map<unknown, NamedType>();

  constructor(given: Readonly<Record<string, ValueType>> = {}) {
    for (const [name, type] of Object.entries(given)) this.register(name, type);
    this.register('URL', URL_TYPE);
  }

  /**
   * Adds a class. The first to register a name or a class keeps it, so the app's own choice wins over a
   * tracker's. A tracker should prefix its names with its library's: `bson.ObjectId`.
   */
  register(name: string, type: ValueType): void {
    if (this.byName.has(name)) return;
    const named = { name, class: type.class, encode: type.encode.bind(type), decode: type.decode.bind(type) };
    this.byName.set(name, named);
    if (!this.byPrototype.has(type.class.prototype)) this.byPrototype.set(type.class.prototype, named);
  }

  named(name: string): NamedType | undefined {
    return this.byName.get(name);
  }

  withPrototype(prototype: unknown): NamedType | undefined {
    return this.byPrototype.get(prototype);
  }
}
