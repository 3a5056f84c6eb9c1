import { processWide } from '../../foundation/process-wide.js';
import { isUnwatched, type RequestContext, unwatched } from '../../scope/request.js';
import { runningScope } from '../../scope/scope.js';
import { unproxied } from '../../values/graph.js';
import { isOwnHelper } from './helpers.js';
import { type Observer, PropertyWatcher, type Read } from './property-watcher.js';
import { VISITOR_NAMES } from './rules.js';

/** One write to a watched object. */
export interface FieldWrite {
  readonly key: string;
  readonly before: unknown;
  readonly value: unknown;
  /** False if it was made in another request's async context, or in none. */
  readonly isOwn: boolean;
}

/** A render that is told of reads. */
export interface Listener {
  readonly request: RequestContext;
  /** A page's render is all that its request does, outside holes. A fragment's is what runs in its scope. */
  readonly isPage: boolean;
  /** How often it has heard of the session so far. */
  readonly sessionReads: number;
  /** Returns false if the app has declared the read to be no input. */
  read(object: object, read: Read): boolean;
  /** For a read whose value can't stand for it: all of the object counts. */
  readWhole(object: object): void;
  /** The session's id may have been read. */
  readSessionId(): void;
  /** `req.ip` or `req.ips` has been read. */
  readAddress(): void;
  /** `req.auth()` has been called. */
  readAuth(result: unknown, hadArguments: boolean): void;
  written(object: object, write: FieldWrite): void;
  touchedByHole(object: object, key: string): void;
}

const watched = processWide('watched-objects', () => new WeakMap<object, WatchedObject>());

/**
 * An object that renders are watching. Requests can share one, such as a user kept in memory, so this tells
 * each read to the renders that made it. The last of them to let go leaves the object as it was.
 */
export class WatchedObject implements Observer {
  readonly watcher: PropertyWatcher;
  /** How often the prototype had to be wired. A change means that absent reads went unseen for a while. */
  prototypeWirings = 0;
  private readonly listeners = new Set<Listener>();
  private authCall: { readonly original: unknown; readonly reporting: unknown } | undefined;

  private constructor(private readonly object: object) {
    this.watcher = new PropertyWatcher(object, this);
  }

  static hold(object: object, listener: Listener): WatchedObject {
    let known = watched.get(object);
    if (!known) watched.set(object, (known = new WatchedObject(object)));
    known.listeners.add(listener);
    return known;
  }

  /** Tells the running renders that watch this object of a use of it that no accessor has seen. */
  static announce(object: unknown, tell: (listener: Listener) => void): void {
    unwatched(() =>
      watched
        .get(object as object)
        ?.audience()
        .forEach(tell),
    );
  }

  release(listener: Listener): void {
    if (!this.listeners.delete(listener) || this.listeners.size > 0) return;
    watched.delete(this.object);
    this.watcher.remove();
  }

  read(read: Read): unknown {
    const audience = this.audience(read.key);
    this.tell(audience, read);
    // A reference to the headers from before the render, as in `res.locals.headers`, must be watched too.
    const headers = audience[0]?.request.req.headers;
    if (headers && read.value === unproxied(headers)) return headers;
    const isAuthFunction =
      read.key === 'auth' && typeof read.value === 'function' && audience[0]?.request.req === this.object;
    return isAuthFunction ? this.reportingCalls(read.value as () => unknown) : read.value;
  }

  runGetter(key: string, getter: () => unknown, site: Read['site']): unknown {
    const audience = this.audience(key);
    const [first] = audience;
    // A dynamic local gives the app a marker, and unwatched code the value that stands for it in a key.
    const isOurs = isOwnHelper(this.watcher.wire(key)?.get);
    // The visitor's own getters, such as cookie-session's, only parse what their value then stands for.
    const isVisitor = first?.request.req === this.object && VISITOR_NAMES.has(key);
    const sessionReads = first?.sessionReads;
    const value = unwatched(getter, isVisitor);
    // A getter that uses the session may consume a flash message, so a lookup must not run it. Its reads count.
    if (!isOurs && first?.sessionReads !== sessionReads) return value;
    unwatched(() => this.tell(audience, { key, value: isOurs ? getter() : value, from: 'getter', site }));
    return value;
  }

  written(key: string, before: unknown, value: unknown): void {
    const request = runningScope()?.request;
    for (const listener of this.audience(key))
      listener.written(this.object, { key, before, value, isOwn: listener.request === request });
  }

  private tell(audience: readonly Listener[], read: Read): void {
    for (const listener of audience) if (!listener.read(this.object, read)) return;
  }

  /** The renders that the running code belongs to, innermost first. */
  private audience(key?: string): Listener[] {
    const audience: Listener[] = [];
    const running = runningScope();
    let isInHole = false;
    for (let scope = running; scope && !isInHole; scope = scope.parent) {
      const listener = scope.listener as Listener | undefined;
      if (listener && this.listeners.has(listener)) audience.push(listener);
      isInHole = scope.kind === 'detached';
    }
    let isHeld = false;
    for (const listener of this.listeners) {
      if (listener.request !== running?.request) continue;
      isHeld = true;
      if (!listener.isPage || audience.includes(listener)) continue;
      if (!isInHole) audience.push(listener);
      else if (key !== undefined) listener.touchedByHole(this.object, key);
    }
    // A library's callback has lost the async context, or brought another request's. It may be anyone's read.
    return isHeld ? audience : [...this.listeners];
  }

  /** `req.auth` may make a new object on each call, which can only be watched from that call on. */
  private reportingCalls(original: () => unknown): unknown {
    if (this.authCall?.original === original) return this.authCall.reporting;
    const apply = (target: () => unknown, self: unknown, args: unknown[]): unknown => {
      const result: unknown = unwatched(() => Reflect.apply(target, self, args));
      if (!isUnwatched())
        for (const listener of this.audience()) unwatched(() => listener.readAuth(result, args.length > 0));
      return result;
    };
    this.authCall = { original, reporting: new Proxy(original, { apply }) };
    return this.authCall.reporting;
  }
}
