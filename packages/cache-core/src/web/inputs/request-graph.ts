import type { IncomingMessage, ServerResponse } from 'node:http';
import { isObject } from '../../foundation/check.js';
import { isUnwatched, unwatched } from '../../scope/request.js';
import { isPlain } from '../../storage/canonical.js';
import { unproxied } from '../../values/graph.js';
import { proxyHeaders } from './header-reads.js';
import { connectionIdentityOf, languageOfTranslator } from './helpers.js';
import { CONTAINERS, pathTo } from './paths.js';
import { hasOwnClient, type InputReader } from './reader.js';
import { type InputRules, isIgnored, VISITOR_NAMES } from './rules.js';
import { isWatchable, peek } from './values.js';
import { type Listener, WatchedObject } from './watched-object.js';

/** An object that could be reached from the request when a render began. */
export interface GraphNode {
  readonly object: object;
  /** The first path to it that was found. Paths through the visitor are looked at first. */
  readonly path: string;
  readonly parent: GraphNode | undefined;
  readonly watched: WatchedObject;
  /** An instance of a class, whose inner objects may be a library's own and are not watched. */
  readonly isInstance: boolean;
  /** The keys that it had. */
  readonly keys: readonly string[];
  /** For a list: the items that it had. */
  readonly items: readonly unknown[] | undefined;
  /** The other paths to it. */
  readonly aliases: string[];
  /** Fields that can't be redefined, so that their reads can't be seen. */
  readonly unseen: string[];
  /** The fields that the render has set. They are no inputs from then on. */
  written?: Set<string>;
  /** Whether the render has read any of it. */
  isTouched: boolean;
  /** Set for cookies or a session that middleware attached during the render. */
  isLate?: boolean;
}

/** Past this many objects, an object is watched only once the render reaches it. */
const MOST_WATCHED_AHEAD = 100;

const byVisitorFirst = (one: string, other: string): number =>
  Number(VISITOR_NAMES.has(other)) - Number(VISITOR_NAMES.has(one));

/** What the app has ignored is still wired, so that the enclosing renders can be told to ignore it too. */
const isFrameworkOwn = ({ unlisted, ignoredByApp }: InputRules, key: string): boolean =>
  unlisted.req.has(key) &&
  key !== 'rawHeaders' &&
  !VISITOR_NAMES.has(key) &&
  (ignoredByApp.size === 0 || !ignoredByApp.has(`req.${key}`));

/** An accessor in front of a getter of the request's class. A write goes where it would have gone. */
const inFrontOf = (
  name: string,
  read: (req: IncomingMessage, inherited: unknown) => unknown,
): [string, PropertyDescriptor] => [
  name,
  {
    get(this: IncomingMessage): unknown {
      return read(
        this,
        unwatched(() => Reflect.get(Object.getPrototypeOf(this) as object, name, this)),
      );
    },
    set(this: object, value: unknown): void {
      Reflect.deleteProperty(this, name);
      Reflect.set(this, name, value);
    },
  },
];

const GETTERS = [
  // Express finds the client's address in a header, which must not become an input by that.
  ...['ip', 'ips'].map((name) =>
    inFrontOf(name, (req, address) => {
      if (!isUnwatched()) WatchedObject.announce(req, (listener) => listener.readAddress());
      return address;
    }),
  ),
  inFrontOf(
    'headersDistinct',
    (req, distinct) =>
      new Proxy(distinct as object, {
        get: (target, key) => (Reflect.get(req.headers, key), Reflect.get(target, key)),
        has: (target, key) => (Reflect.has(req.headers, key), Reflect.has(target, key)),
        ownKeys: (target) => (Reflect.ownKeys(req.headers), Reflect.ownKeys(target)),
      }),
  ),
];

/** The objects that one render watches, each with its path from the request. */
export class RequestGraph {
  private readonly nodes = new Map<object, GraphNode>();
  private readonly queue: { object: object; path: string; parent: GraphNode }[] = [];

  constructor(
    private readonly reader: InputReader,
    private readonly listener: Listener,
  ) {}

  /**
   * Watches the request and what hangs on it. That is done ahead of any read, since the app may hold an inner
   * object already, as after `const { shop } = req`.
   */
  watchRequest(): void {
    const { req, res } = this.reader.request;
    // Over HTTP/2 they are behind a getter of the class, where their reads would go unseen.
    if (!Object.hasOwn(req, 'rawHeaders'))
      Object.defineProperty(req, 'rawHeaders', { value: req.rawHeaders, configurable: true, writable: true });
    const root = this.add(req, 'req', undefined);
    if (this.reader.rules.admitsCredentials) this.wirePrototype(root, VISITOR_NAMES);
    for (const [name, accessor] of GETTERS) if (name in req) root.watched.watcher.shadow(name, accessor);
    this.watchResponseHeaders(res);
    const { watched } = this.add(unproxied(req.headers), 'header', undefined);
    if (req.headers === unproxied(req.headers)) watched.watcher.onRemove(proxyHeaders(req, watched));
    for (const locals of new Set([(res as { locals?: unknown }).locals, this.reader.locals]))
      if (isObject(locals)) this.add(locals, 'locals', undefined);
    this.drain();
  }

  nodeOf(object: unknown): GraphNode | undefined {
    return this.nodes.get(object as object);
  }

  /** Watches an object that the render has reached by this path, and what is in it. */
  reach(value: unknown, path: string, parent: GraphNode | undefined): GraphNode | undefined {
    if (!this.canWatch(value, path)) return undefined;
    const node = this.nodes.get(value) ?? this.add(value, path, parent);
    if (node.path !== path && !node.aliases.includes(path)) node.aliases.push(path);
    this.drain();
    return node;
  }

  /** Watches cookies or a session that were attached during the render. Only their own fields matter. */
  watchLate(value: unknown, path: string, parent: GraphNode): void {
    if (this.canWatch(value, path) && !this.nodes.has(value)) this.add(value, path, parent).isLate = true;
    this.queue.length = 0;
  }

  release(): void {
    for (const { watched } of this.nodes.values()) watched.release(this.listener);
    this.nodes.clear();
  }

  private canWatch(value: unknown, path: string): value is object {
    const { reader } = this;
    if (!isWatchable(value) || reader.isRoot(value) || connectionIdentityOf(value)) return false;
    return languageOfTranslator(path, value, reader.request.req as object) === undefined;
  }

  private drain(): void {
    for (const { object, path, parent } of this.queue) {
      const known = this.nodes.get(object);
      if (known) known.aliases.push(path);
      else if (this.nodes.size < MOST_WATCHED_AHEAD) this.add(object, path, parent);
    }
    this.queue.length = 0;
  }

  private add(object: object, path: string, parent: GraphNode | undefined): GraphNode {
    const isContainer = CONTAINERS.has(path);
    const isList = Array.isArray(object);
    const isInstance = parent !== undefined && !isContainer && !isList && !isPlain(object);
    // These two are watched by other means than accessors.
    const hasFields = path !== 'header' && path !== 'response';
    const keys = !hasFields ? [] : isList ? Object.keys(object) : Object.getOwnPropertyNames(object);
    const watched = WatchedObject.hold(object, this.listener);
    const node: GraphNode = {
      object,
      path,
      parent,
      watched,
      isInstance,
      keys,
      items: isList ? [...(object as unknown[])] : undefined,
      aliases: [],
      unseen: [],
      isTouched: false,
    };
    this.nodes.set(object, node);
    const fields =
      path === 'req'
        ? keys
            .filter(
              (key) => !isFrameworkOwn(this.reader.rules, key) || (key === 'client' && hasOwnClient(object)),
            )
            .sort(byVisitorFirst)
        : keys;
    for (const key of fields) this.addField(node, key);
    if (isInstance || isContainer) this.wirePrototype(node);
    if (path !== 'req' && keys.length > 0) watched.watcher.keepPrintable();
    return node;
  }

  private addField(node: GraphNode, key: string): void {
    const { object, watched } = node;
    const isRequest = node.path === 'req';

    // Mongoose's bookkeeping, which it reads on every call.
    if (key.startsWith('$') && '_doc' in object) return;
    const state = watched.watcher.wire(key);
    if (!state?.configurable) node.unseen.push(key);
    const value: unknown =
      state?.get && isRequest && VISITOR_NAMES.has(key) ? peek(object, key) : state?.value;
    if (typeof value !== 'object' || node.isInstance || Array.isArray(object)) return;
    const path = pathTo(node.path, key);
    if (this.canWatch(value, path) && !isIgnored(this.reader.rules, node.path, key, path))
      this.queue.push({ object: value, path, parent: node });
  }

  private wirePrototype({ watched }: GraphNode, only?: ReadonlySet<string>): void {
    if (watched.watcher.seesAbsent) return;
    watched.watcher.wirePrototype(only);
    watched.prototypeWirings++;
  }

  /** Earlier middleware can pass on a decision in a header of its own, such as `X-Variant`. */
  private watchResponseHeaders(res: ServerResponse): void {
    const { watched } = this.add(res, 'response', undefined);
    const { getHeader } = res;
    const site = (name: string): unknown => {
      const value = getHeader.call(res, name);
      if (!isUnwatched() && /^x-/i.test(name))
        unwatched(() => watched.read({ key: name.toLowerCase(), value, from: 'inherited', site }));
      return value;
    };
    watched.watcher.shadow('getHeader', { value: site, writable: true });
  }
}
