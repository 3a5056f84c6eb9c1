import { types } from 'node:util';
import { isPlain } from '../../storage/canonical.js';

/** Told of every read of a wired object, and of every value that is put into it. */
export interface Observer {
  read(object: object, key: string, value: unknown): void;
  written(object: object, key: string, value: unknown): void;
}

interface Wire {
  readonly get: () => unknown;
  /** The property as it would be without the wire; nothing while it is absent. */
  state: PropertyDescriptor | undefined;
}

/** What `await` and template engines ask of any object, to learn what kind it is. */
const PROBES = new Set(['then', 'next', 'toLiquid', 'toHTML']);

let muted = false;

/** Runs a synchronous read of the suite's own, which the leak guard holds against nobody. */
export function unwatched<T>(task: () => T): T {
  const before = muted;
  muted = true;
  try {
    return task();
  } finally {
    muted = before;
  }
}

/**
 * Reports reads of one object's properties, by turning them into accessors until it is removed.
 *
 * A proxy would be a second object: `req.user === post.author` would turn false, and a reference taken
 * earlier, as in `res.locals.user`, would go unseen.
 */
export class PropertyWatcher {
  private readonly wires = new Map<string, Wire>();
  private restorePrototype: (() => void) | undefined;

  constructor(
    private readonly object: object,
    private readonly observer: Observer,
  ) {}

  /** Wires one property, even an absent one. Answers false if the object doesn't allow it. */
  wire(key: string): boolean {
    const { object } = this;
    if (this.intact(key)) return true;
    const state = Object.getOwnPropertyDescriptor(object, key);
    const wire: Wire = {
      state,
      get: () =>
        this.report(
          key,
          unwatched(() => this.peek(key, wire)),
        ),
    };
    const writable = !state || state.writable || state.set;
    const set = writable ? (value: unknown): void => this.write(key, wire, value) : undefined;
    const accessor = { get: wire.get, set, enumerable: state?.enumerable ?? false, configurable: true };
    if (!Reflect.defineProperty(object, key, accessor)) return false;
    this.wires.set(key, wire);
    return true;
  }

  /** A property's value, if it has one without running a getter of the app's. */
  stored(key: string): unknown {
    return (this.wires.get(key)?.state ?? Object.getOwnPropertyDescriptor(this.object, key))?.value;
  }

  /** Also reports what the object inherits or lacks: a model's getters, a guest's `session.userId`. */
  wirePrototype(): void {
    const { object } = this;
    if (this.restorePrototype || types.isProxy(object)) return;
    const original = Object.getPrototypeOf(object) as object | null;
    // A plain object must still look plain, and an instance must still pass `instanceof`.
    const standIn = original && isPlain(object) ? original : (Object.create(original) as object);
    const wired = new Proxy(standIn, {
      get: (target, key, receiver) => {
        const value: unknown = Reflect.get(target, key, receiver);
        return typeof key === 'symbol' || (value === undefined && PROBES.has(key)) || key in Object.prototype
          ? value
          : this.report(key, value);
      },
      has: (target, key) => {
        if (typeof key === 'string') this.report(key, undefined);
        return key in target;
      },
    });
    if (!Reflect.setPrototypeOf(object, wired)) return;
    const restore = (): void => {
      if (Object.getPrototypeOf(object) === wired) Reflect.setPrototypeOf(object, original);
    };
    this.restorePrototype = restore;
  }

  remove(): void {
    for (const [key, { state }] of this.wires) {
      if (!this.intact(key)) continue;
      if (state) Reflect.defineProperty(this.object, key, state);
      else Reflect.deleteProperty(this.object, key);
    }
    this.restorePrototype?.();
  }

  // The app may have deleted or redefined the property since it was wired.
  private intact(key: string): boolean {
    const wire = this.wires.get(key);
    return wire !== undefined && Object.getOwnPropertyDescriptor(this.object, key)?.get === wire.get;
  }

  private peek(key: string, { state }: Wire): unknown {
    if (state) return state.get ? state.get.call(this.object) : state.value;
    return Reflect.get(Object.getPrototypeOf(this.object) ?? {}, key, this.object);
  }

  private write(key: string, wire: Wire, value: unknown): void {
    if (wire.state?.set) wire.state.set.call(this.object, value);
    else if (wire.state) wire.state.value = value;
    else {
      wire.state = { value, writable: true, enumerable: true, configurable: true };
      Reflect.defineProperty(this.object, key, { enumerable: true });
    }
    this.observer.written(this.object, key, value);
  }

  private report(key: string, value: unknown): unknown {
    if (!muted) unwatched(() => this.observer.read(this.object, key, value));
    return value;
  }
}
