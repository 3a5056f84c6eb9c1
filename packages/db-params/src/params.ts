import type { Names } from './names.js';
import type { Json } from './rows.js';

/** One of the names in `defaults`, which an editor then suggests, or any other. */
type NameIn<Defaults> = (keyof Defaults & string) | (string & {});

type Read<Defaults, Name, Otherwise> = Name extends keyof Defaults ? Defaults[Name] : Otherwise;

/** Settings in a database table. `Defaults` gives the types of those that have a default. */
export interface Params<Defaults extends object = object> {
  /**
   * The stored value, or else the default, or else `fallback`. With none of them it rejects, with the
   * code `'unknown-parameter'`. A page, fragment or value that calls it depends on the parameter.
   *
   * @example
   * const perPage = await params.get('perPage');
   * const motto = await params.get('motto', '');
   */
  get<Name extends NameIn<Defaults>>(name: Name): Promise<Read<Defaults, Name, Json>>;
  get<Name extends NameIn<Defaults>, Fallback>(
    name: Name,
    fallback: Fallback,
  ): Promise<Read<Defaults, Name, Json | Fallback>>;
  /**
   * Whether the parameter is stored or has a default.
   *
   * @example
   * if (await params.has('motto')) …
   */
  has(name: NameIn<Defaults>): Promise<boolean>;
  /**
   * Stores a value, which must be one that JSON can hold.
   *
   * @example
   * await params.set('perPage', 20);
   */
  set<Name extends NameIn<Defaults>>(name: Name, value: Read<Defaults, Name, unknown>): Promise<void>;
  /**
   * Stores all the values, or none. A nested object is one value.
   *
   * @example
   * await params.import({ perPage: 20, mail: { from: 'blog@example.com' } });
   */
  import<Values extends object>(values: Values & Partial<Defaults>): Promise<void>;
  /**
   * Reads the named parameters, or with no argument all, from the table now, and answers their values.
   * It rejects if a name is unknown.
   *
   * @example
   * const { perPage } = await params.load();
   * await params.load('siteTitle, perPage');
   */
  load(): Promise<Defaults & Record<string, Json>>;
  load(names: Names<NameIn<Defaults>>): Promise<Partial<Defaults> & Record<string, Json>>;
  /**
   * All parameters in the order of their names, from the table now. `stored` is false for a default.
   *
   * @example
   * for (const { name, value, stored } of await params.list()) …
   */
  list(): Promise<{ name: string; value: Json; stored: boolean }[]>;
  /**
   * Removes the named parameters, or with no argument all, from the table, and answers how many there
   * were. Their defaults apply again.
   *
   * @example
   * await params.purge(['perPage']);
   */
  purge(): Promise<number>;
  purge(names: Names<NameIn<Defaults>>): Promise<number>;
}
