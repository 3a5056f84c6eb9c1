import { inspect } from 'node:util';
import { isUnwatched, unwatched } from '../../scope/request.js';
import { isPlain } from '../../storage/canonical.js';

/** One read of a watched object. */
export interface Read {
  readonly key: string;
  readonly value: unknown;
  /**
   * `getter` is the app's own getter on the object; `inherited` is a class's getter or method, or nothing. Only
   * for headers is a test of `presence` seen, or a listing of the `names`.
   */
  readonly from: 'field' | 'getter' | 'inherited' | 'presence' | 'names';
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

/** Methods that the language calls by itself, and that may use an instance's private state. */
const CONVERSIONS = new Set<string | symbol>([
  'toString',
  'valueOf',
  'toLocaleString',
  Symbol.toPrimitive,
  Symbol.iterator,
  Symbol.asyncIterator,
]);

/** Whether a read of this key says nothing about the object's data. */
export const isProbe = (key: string, object: object): boolean =>
  PROBES.has(key) ? !(key in object) : key in Object.prototype;

/** The watchers whose objects have a wired prototype. */
const byObject = new WeakMap<object, PropertyWatcher>();
/** One stand-in for each prototype. A new one for each object would defeat V8's inline caches for all of them. */
const standIns = new WeakMap<object, object>();
const NO_PROTOTYPE = Object.create(null) as object;

/** A prototype that passes everything on to `original`, and tells the watcher of the object that asked. */
function standInFor(original: object, looksPlain: boolean): object {
  let standIn = standIns.get(original);
  if (standIn) return standIn;
  const get = (target: object, key: string | symbol, receiver: object): unknown => {
    const watcher = byObject.get(receiver);
    return watcher ? watcher.readInherited(target, key, get) : Reflect.get(target, key, receiver);
  };
  const set = (target: object, key: string | symbol, value: unknown, receiver: object): boolean => {
    const done = Reflect.set(target, key, value, receiver);
    if (typeof key === 'string') byObject.get(receiver)?.wroteNew(key, value);
    return done;
  };
  // A plain object must still look plain, and an instance must still pass `instanceof`.
  standIns.set(
    original,
    (standIn = new Proxy(looksPlain ? original : (Object.create(original) as object), { get, set })),
  );
  return standIn;
}

/**
 * V8 keeps a pair of accessors in its old generation, and with it all that they refer to, until a full
 * collection. So they reach their observer through this, which is cleared, and a finished request can die young.
 */
interface Link {
  observer: Observer | undefined;
  object: object | undefined;
}

function accessorFor(link: Link, key: string, state: PropertyDescriptor): PropertyDescriptor {
  function get(this: unknown): unknown {
    const observer = isUnwatched() ? undefined : link.observer;
    if (!observer) return state.get ? state.get.call(this) : state.value;
    if (state.get) return observer.runGetter(key, state.get.bind(this), get);
    return unwatched(() => observer.read({ key, value: state.value, from: 'field', site: get }));
  }
  function set(this: unknown, value: unknown): void {
    // The write is to an object that inherits the field, or to a copy of its descriptor.
    const isOthers = !state.set && this !== link.object;
    const field = { value, writable: true, enumerable: state.enumerable, configurable: true };
    if (isOthers && Reflect.defineProperty(this as object, key, field)) return;
    const before: unknown = state.value;
    if (state.set) state.set.call(this, value);
    else state.value = value;
    if (!isUnwatched()) unwatched(() => link.observer?.written(key, before, value));
  }
  return {
    get,
    set: state.writable || state.set ? set : undefined,
    enumerable: state.enumerable,
    configurable: true,
  };
}

/**
 * Reports the reads of one object's properties, by turning them into accessors until it is removed. A proxy
 * would be a second object: `req.user === post.author` would turn false, and a reference that was taken
 * earlier, as in `res.locals.user`, would go unseen.
 */
export class PropertyWatcher {
  private readonly wires = new Map<string, Wire>();
  private readonly cleanUps: (() => void)[] = [];
  private prototype:
    | {
        readonly original: object | null;
        readonly wired: object;
        readonly only: ReadonlySet<string> | undefined;
      }
    | undefined;

  private readonly link: Link;

  constructor(
    private readonly object: object,
    private readonly observer: Observer,
  ) {
    this.link = { observer, object };
  }

  /** Wires one own property. Returns it as it is without the wire; `configurable` says if it could be wired. */
  wire(key: string): PropertyDescriptor | undefined {
    const state = Object.getOwnPropertyDescriptor(this.object, key);
    const known = this.wires.get(key);
    if (known && state?.get === known.accessor.get) return known.state;
    if (!state?.configurable) return state;

    const accessor = accessorFor(this.link, key, state);
    Object.defineProperty(this.object, key, accessor);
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
    const { object } = this;
    const original = Object.getPrototypeOf(object) as object | null;
    const wired = standInFor(original ?? NO_PROTOTYPE, isPlain(object));
    if (!Reflect.setPrototypeOf(object, wired)) return;
    this.prototype = { original, wired, only };
    byObject.set(object, this);
  }

  readInherited(prototype: object, key: string | symbol, site: Read['site']): unknown {
    if (typeof key === 'symbol' || CONVERSIONS.has(key)) {
      const value: unknown = Reflect.get(prototype, key, this.object);
      const isReported =
        CONVERSIONS.has(key) && typeof value === 'function' && !this.prototype?.only && !isUnwatched();
      if (isReported)
        unwatched(() => this.observer.read({ key: String(key), value, from: 'inherited', site }));
      return value;
    }
    if (this.prototype?.only?.has(key) === false || isProbe(key, prototype))
      return Reflect.get(prototype, key, this.object);
    const value = key in prototype ? this.inherited(prototype, key) : undefined;
    return isUnwatched()
      ? value
      : unwatched(() => this.observer.read({ key, value, from: 'inherited', site }));
  }

  wroteNew(key: string, value: unknown): void {
    if (this.prototype?.only?.has(key) !== false && !isUnwatched())
      unwatched(() => this.observer.written(key, undefined, value));
  }

  /** Runs `undo` when the watcher is removed. */
  onRemove(undo: () => void): void {
    this.cleanUps.push(undo);
  }

  /** Gives the object a hidden property of its own for as long as it is watched. */
  shadow(key: string | symbol, descriptor: PropertyDescriptor): void {
    const { object } = this;
    if (Object.hasOwn(object, key)) return;
    Object.defineProperty(object, key, { configurable: true, ...descriptor });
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
    this.link.observer = this.link.object = undefined;
    for (const cleanUp of this.cleanUps) cleanUp();
    if (this.prototype) byObject.delete(this.object);
    if (this.seesAbsent) Reflect.setPrototypeOf(this.object, this.prototype?.original ?? null);
  }

  /** Runs a class's getter on the object as it would be unwatched: Mongoose 5 skips accessors when it copies. */
  private inherited(target: object, key: string | symbol): unknown {
    const wires = this.unwire();
    try {
      return unwatched(() => Reflect.get(target, key, this.object));
    } finally {
      // The getter may have replaced a field, as Mongoose does with its cache of nested objects.
      for (const key of wires.keys()) this.wire(key);
    }
  }

  /** Returns the wires that were still there. The app may have deleted or redefined the others. */
  private unwire(): Map<string, Wire> {
    const removed = new Map<string, Wire>();
    for (const [key, wire] of this.wires) {
      const isIntact = Object.getOwnPropertyDescriptor(this.object, key)?.get === wire.accessor.get;
      if (isIntact && Reflect.defineProperty(this.object, key, wire.state)) removed.set(key, wire);
    }
    return removed;
  }
}
