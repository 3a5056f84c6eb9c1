import type { IncomingMessage } from 'node:http';
import { processWide } from '../../foundation/process-wide.js';
import { isPlain } from '../../storage/canonical.js';
import { type Listener, readContext } from './listener.js';
import { type Observer, PropertyWatcher, unwatched } from './property-watcher.js';

interface Wired {
  readonly wire: PropertyWatcher;
  /** Requests can share an object, such as a user kept in memory. The last to let go of it unwires it. */
  holders: number;
  /** Set for the request, its session and its cookies, which no other request has a reason to read. */
  readonly owner: VisitorWatch | undefined;
}

/** Always there, so only what is in them tells of the visitor. Of `req.user`, its presence does too. */
const CONTAINERS = new Set(['req.session', 'req.cookies', 'req.signedCookies']);
const NEVER_SHARED = new Set(['req', 'req.headers', ...CONTAINERS]);
const ON_REQUEST = ['user', 'auth', 'session', 'sessionID', 'cookies', 'signedCookies'];
const MOST_WIRED_AHEAD = 100;

const watches = processWide('visitor-watches', () => new WeakMap<IncomingMessage, VisitorWatch>());
const wired = processWide('tripwires', () => new WeakMap<object, Wired>());

const observer: Observer = {
  read(object, key, value) {
    const { req, listener } = readContext();
    const owner = wired.get(object)?.owner;
    // A library's callback has lost the async context, or brought another request's. It may be anyone's read.
    if (owner && owner.req !== req) owner.noteRead(owner.guards, object, key, value);
    else if (req && listener) watches.get(req)?.noteRead([listener], object, key, value);
  },
  written(object, key, value) {
    const req = wired.get(object)?.owner?.req ?? readContext().req;
    if (req) watches.get(req)?.follow(object, key, value);
  },
};

/** Lists, dates and the like count as one value. */
const hasFields = (value: unknown): value is object =>
  typeof value === 'object' && Object.prototype.toString.call(value) === '[object Object]';

/** Keeps tripwires on what one request holds of its visitor, for as long as anyone listens. */
export class VisitorWatch {
  readonly guards = new Set<Listener>();
  private readonly paths = new Map<object, string>();
  /** Frozen or sealed, so that reading one at all may be reading all of it. */
  private readonly opaque = new Set<unknown>();
  private listeners = 0;

  private constructor(readonly req: IncomingMessage) {}

  static of(req: IncomingMessage): VisitorWatch {
    let watch = watches.get(req);
    if (!watch) watches.set(req, (watch = new VisitorWatch(req)));
    return watch;
  }

  start(): void {
    this.listeners++;
    const { req } = this;
    unwatched(() => {
      this.hold(req.headers, 'req.headers').wire('cookie');
      const wire = this.hold(req, 'req');
      const seen = new Set<object>();
      for (const key of ON_REQUEST) {
        wire.wire(key);
        this.wireAhead(Reflect.get(req, key), `req.${key}`, seen);
      }
    });
  }

  stop(): void {
    if (--this.listeners > 0) return;
    for (const object of this.paths.keys()) {
      const held = wired.get(object);
      if (!held || --held.holders > 0) continue;
      wired.delete(object);
      held.wire.remove();
    }
    this.paths.clear();
    this.opaque.clear();
  }

  /** The objects in `res.locals` whose reads can't be seen. */
  opaqueLocals(res: object): string[] {
    if (this.opaque.size === 0) return [];
    const { locals = {} } = res as { locals?: object };
    const found = Object.values(locals).filter((value) => this.opaque.has(value));
    return found.map((value) => `${this.paths.get(value as object)}.*`);
  }

  noteRead(listeners: Iterable<Listener>, object: object, key: string, value: unknown): void {
    const path = this.follow(object, key, value);
    if (path === undefined) return;
    for (const listener of listeners) {
      if (!CONTAINERS.has(path)) listener.note(path, value);
      if (this.opaque.has(value)) listener.note(`${path}.*`);
    }
  }

  /** Wires a value that was found or put in one of the visitor's objects, and answers its path. */
  follow(object: object, key: string, value: unknown): string | undefined {
    const parent = this.paths.get(object);
    if (parent === undefined) return undefined;
    const path = `${parent}.${key}`;
    if (hasFields(value) && !this.paths.has(value)) unwatched(() => this.wireAhead(value, path, new Set()));
    return path;
  }

  // Ahead of any read, since the app may hold an inner object already: `res.locals.user = req.session.user`.
  // Inner instances of classes wait until they are read, as they can lead to a whole connection pool.
  private wireAhead(root: unknown, rootPath: string, seen: Set<object>): void {
    const queue: [object, string][] = hasFields(root) ? [[root, rootPath]] : [];
    for (const [object, path] of queue) {
      if (seen.has(object) || object === this.req || object === this.req.headers) continue;
      seen.add(object);
      const wire = this.hold(object, path);
      const keys = Object.keys(object);
      if (!keys.every((key) => wire.wire(key))) this.opaque.add(object);
      if (CONTAINERS.has(path) || !isPlain(object)) wire.wirePrototype();
      for (const key of keys) {
        const inner = wire.stored(key);
        if (queue.length < MOST_WIRED_AHEAD && hasFields(inner) && isPlain(inner))
          queue.push([inner, `${path}.${key}`]);
      }
    }
  }

  private hold(object: object, path: string): PropertyWatcher {
    let held = wired.get(object);
    const owner = NEVER_SHARED.has(path) ? this : undefined;
    if (!held) wired.set(object, (held = { wire: new PropertyWatcher(object, observer), holders: 0, owner }));
    if (!this.paths.has(object)) {
      this.paths.set(object, path);
      held.holders++;
    }
    return held.wire;
  }
}
