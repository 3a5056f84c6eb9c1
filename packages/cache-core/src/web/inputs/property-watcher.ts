import { inspect } from 'node:util';
import { isUnwatched, unwatched } from '../../scope/request.js';
import { isPlain } from '../../storage/canonical.js';

/** One read of a watched object. */
export interface Read {
  readonly key: string;
  readonly value: unknown;
  /** `getter` is the app's own getter on the object; `inherited` is a class's getter or method, or nothing. */
  readonly from: 'field' | 'getter' | 'inherited';
  /** The function that the app called into, from which a stack trace can start. */
  readonly site: (...args: never[]) => unknown;
}

/** Is told what happens to a watched object, except in unwatched code. It is itself called unwatched. */
export interface Observer {
  /** Returns what the app gets. */
  read(read: Read): unknown;
  /** Runs one of the object's own getters, whose reads are watched. */
  runGetter(key: string, getter: () => unknown, site: Read['site']): unknown;
  written(key: string, before: unknown, value: unknown): void;
}

interface Wire {
  readonly accessor: PropertyDescriptor;
  /** The property as it would be without the wire. */
  readonly state: PropertyDescriptor;
}

/** What `await`, `JSON.stringify` and template engines ask of any object, to learn what kind it is. */
const PROBES = new Set(['then', 'next', 'toJSON', 'toLiquid', 'toHTML']);

/**
 * Reports the reads of one object's properties, by turning them into accessors until it is removed. A proxy
 * would be a second object: `req.user === post.author` would turn false, and a reference that was taken
 * earlier, as in `res.locals.user`, would go unseen.
 */
export class PropertyWatcher {
  private readonly wires = new Map<string, Wire>();
  private readonly cleanUps: (() => void)[] = [];
  private prototype: { readonly original: object | null; readonly wired: object } | undefined;

  constructor(
    private readonly object: object,
    private readonly observer: Observer,
  ) {}

  /** Wires one own property. Returns it as it is without the wire; `configurable` says if it could be wired. */
  wire(key: string): PropertyDescriptor | undefined {
    const state = Object.getOwnPropertyDescriptor(this.object, key);
    const known = this.wires.get(key);
    if (known && state?.get === known.accessor.get) return known.state;
    if (!state?.configurable) return state;

    const { object, observer } = this;
    const get = (): unknown => {
      if (isUnwatched()) return state.get ? state.get.call(object) : state.value;
      if (state.get) return observer.runGetter(key, state.get.bind(object), get);
      return unwatched(() => observer.read({ key, value: state.value, from: 'field', site: get }));
    };
    const set = (value: unknown): void => {
      const before: unknown = state.value;
      if (state.set) state.set.call(object, value);
      else state.value = value;
      this.reportWrite(key, before, value);
    };
    const accessor = {
      get,
      set: state.writable || state.set ? set : undefined,
      enumerable: state.enumerable,
      configurable: true,
    };
    Object.defineProperty(object, key, accessor);
    this.wires.set(key, { accessor, state });
    return state;
  }

  /** Whether reads of what the object inherits or lacks are reported. Express replaces a request's prototype. */
  get seesAbsent(): boolean {
    return this.prototype !== undefined && Object.getPrototypeOf(this.object) === this.prototype.wired;
  }

  /** Also reports what the object inherits or lacks: a model's getters, a guest's `session.userId`. */
  wirePrototype(only?: ReadonlySet<string>): void {
    if (this.seesAbsent) return;
    const { object, observer } = this;
    const original = Object.getPrototypeOf(object) as object | null;
    const counts = (key: string | symbol): key is string =>
      typeof key === 'string' && only?.has(key) !== false && !isUnwatched();
    const get = (target: object, key: string | symbol, receiver: unknown): unknown => {
      if (receiver !== object || only?.has(key as string) === false || key in Object.prototype)
        return Reflect.get(target, key, receiver);
      const isInherited = key in target;
      const value = isInherited ? this.inherited(target, key) : undefined;
      if (!counts(key) || (!isInherited && PROBES.has(key))) return value;
      return unwatched(() => observer.read({ key, value, from: 'inherited', site: get }));
    };
    // A plain object must still look plain, and an instance must still pass `instanceof`.
    const wired = new Proxy(original && isPlain(object) ? original : (Object.create(original) as object), {
      get,
      has: (target, key) => {
        if (key in target) return true;
        get(target, key, object);
        return false;
      },
      set: (target, key, value, receiver) => {
        const done = Reflect.set(target, key, value, receiver);
        if (receiver === object && counts(key)) this.reportWrite(key, undefined, value);
        return done;
      },
    });
    if (Reflect.setPrototypeOf(object, wired)) this.prototype = { original, wired };
  }

  /** Gives the object a hidden property of its own for as long as it is watched. */
  shadow(key: string | symbol, descriptor: PropertyDescriptor): void {
    const { object } = this;
    if (Object.hasOwn(object, key)) return;
    Object.defineProperty(object, key, { ...descriptor, configurable: true });
    this.cleanUps.push(() => {
      const now = Object.getOwnPropertyDescriptor(object, key);
      if (now?.get === descriptor.get && now?.value === descriptor.value) Reflect.deleteProperty(object, key);
    });
  }

  /** Makes `console.log` show the values, where it would show `[Getter/Setter]`. */
  keepPrintable(): void {
    const { object } = this;
    if (inspect.custom in object) return;
    const copy = (): unknown =>
      Array.isArray(object)
        ? [...object]
        : Object.setPrototypeOf(
            { ...object },
            (this.prototype ? this.prototype.original : Object.getPrototypeOf(object)) as object,
          );
    this.shadow(inspect.custom, { value: copy });
  }

  remove(): void {
    this.unwire();
    for (const cleanUp of this.cleanUps) cleanUp();
    if (this.seesAbsent) Reflect.setPrototypeOf(this.object, this.prototype?.original ?? null);
  }

  /** Runs a class's getter on the object as it would be unwatched: Mongoose 5 skips accessors when it copies. */
  private inherited(target: object, key: string | symbol): unknown {
    const wires = this.unwire();
    try {
      return unwatched(() => Reflect.get(target, key, this.object));
    } finally {
      for (const key of wires) this.wire(key);
    }
  }

  /** Returns the keys that were still wired. The app may have deleted or redefined the others. */
  private unwire(): string[] {
    const keys: string[] = [];
    for (const [key, { accessor, state }] of this.wires) {
      if (Object.getOwnPropertyDescriptor(this.object, key)?.get !== accessor.get) continue;
      Reflect.defineProperty(this.object, key, state);
      keys.push(key);
    }
    return keys;
  }

  private reportWrite(key: string, before: unknown, value: unknown): void {
    if (!isUnwatched()) unwatched(() => this.observer.written(key, before, value));
  }
}
