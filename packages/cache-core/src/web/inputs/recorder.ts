import type { IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http';
import { asError } from '../../foundation/events.js';
import { LIMITS } from '../../foundation/limits.js';
import { attempt, type MaybePromise } from '../../foundation/maybe.js';
import type { RequestContext } from '../../scope/request.js';
import { unproxied } from '../../values/graph.js';
import { isIdentified } from '../credentials.js';
import { HeaderReads } from './header-reads.js';
import { connectionIdentityOf, isOwnHelper } from './helpers.js';
import { LateSession } from './late-session.js';
import {
  AUTH_RESULT,
  CONTAINERS,
  COOKIE_HEADER,
  CREDENTIALS,
  HEADER_NAMES,
  isOfVisitor,
  pathTo,
  SAME,
  SESSION_ID,
  WHOLE,
} from './paths.js';
import type { Read } from './property-watcher.js';
import { headerNames, type InputReader } from './reader.js';
import { type GraphNode, RequestGraph } from './request-graph.js';
import { isIgnored, VISITOR_NAMES } from './rules.js';
import { SessionChanges } from './session-changes.js';
import { hidesState, isEmpty, isWatchable, peek } from './values.js';
import type { FieldWrite, Listener } from './watched-object.js';

/** The text of an input that is a tracked database. */
export const DATABASE = 'database';

/** One input of a render, as it was when it was first read. */
export interface Input {
  readonly text: string;
  /** For a tracked database: its connection's identity, which goes into the key in place of `text`. */
  readonly connection?: MaybePromise<string | undefined>;
  /** The value itself, if it is a primitive. */
  readonly primitive?: readonly [unknown] | undefined;
  /** Whether this request has a value there, as opposed to a guest's absent user. */
  readonly hasValue: boolean;
  /** False if it is in the key only because a read of it could not have been seen. */
  isRead: boolean;
  /** The line of the app that read it, for a warning. */
  place?: string | undefined;
}

/**
 * Turns the reads of one render into inputs. It guarantees that two requests with equal values for all of
 * them can't be told apart by the reads that were made.
 *
 * - A field counts with its value at its first read, unless the render has set it before.
 * - An object counts by the names that it has, and then by the fields that are read. Where a field's reads
 *   can't be seen, it counts as read. Where no field's can, the whole object does.
 * - An object with several paths is named by one, and that the others lead to it is an input too.
 */
export class Recorder implements Listener {
  readonly request: RequestContext;
  readonly inputs = new Map<string, Input>();
  readonly late: LateSession;
  readonly session: SessionChanges;
  /** The first input that was past a limit, and how. */
  excess: { readonly path: string; readonly cause: string } | undefined;
  /** Whether other code has changed an input between two reads, so that no one value accounts for the result. */
  hasChangedInput = false;
  sessionReads = 0;
  /** `req.ip` is no input, but a page that has read it is not for a CDN. */
  hasReadAddress = false;
  private readonly graph: RequestGraph;
  private readonly headers: HeaderReads;
  private readonly sentHeaders: IncomingHttpHeaders;
  private readonly earlierHeaders: OutgoingHttpHeaders;
  private readonly prototypeWirings: number;
  /** Whether `req.session` was read, and none of its fields since. */
  private sessionIsIdle = false;

  /** Starts to watch. Call it, and every method, unwatched. */
  constructor(
    readonly reader: InputReader,
    readonly isPage: boolean,
  ) {
    const { req, res } = (this.request = reader.request);
    this.late = new LateSession(res);
    this.session = new SessionChanges(req);
    this.earlierHeaders = res.getHeaders();
    this.sentHeaders = unproxied(req.headers);
    this.headers = new HeaderReads(this.sentHeaders, {
      byName: (read) => this.readHeader(read),
      names: () => this.noteSpecial(HEADER_NAMES),
      copy: () => this.readAllHeaders(),
    });
    this.graph = new RequestGraph(reader, this);
    this.graph.watchRequest();
    this.prototypeWirings = this.graph.nodeOf(req)?.watched.prototypeWirings ?? 0;
    for (const root of [req, reader.locals]) this.assumeUnseen(this.graph.nodeOf(root));
  }

  read(object: object, read: Read): boolean {
    const node = this.graph.nodeOf(object);
    if (!node) return true;
    const { key } = read;
    const path = pathTo(node.path, key);
    const { rules } = this.reader;
    if (node.path === 'req.session') this.useSession(key);
    else if (path !== 'req.session') this.assumeSessionId();

    if (node.path === 'header') this.headers.add(read);
    else if (path === 'req.rawHeaders') this.readAllHeaders();
    else if (isIgnored(rules, node.path, key, path)) return !rules.ignoredByApp.has(path);
    else if (node.aliases.some((alias) => rules.ignoredByApp.has(pathTo(alias, key)))) return false;
    else if (node.path === 'response') this.readResponseHeader(path, read);
    else if (node.isLate) this.readLate(path, read);
    else if (this.isAsAtStart(node, key)) this.readField(node, path, read);
    else if (path === 'req.sessionID' && !node.keys.includes(key)) this.late.noteRead(path);
    return !rules.ignoredByApp.has(path);
  }

  readWhole(object: object, site?: Read['site']): void {
    const node = this.graph.nodeOf(object);
    if (!node?.parent) return;
    this.touch(node);
    // The render may have added to a list before it reads an item.
    this.note(node.path, node.items ?? object, { whole: true, site });
  }

  readAddress(): void {
    this.hasReadAddress = true;
  }

  readSessionId(): void {
    this.noteSpecial(SESSION_ID, false);
  }

  readAuth(result: unknown, hadArguments: boolean): void {
    // With arguments it may answer otherwise than at a lookup, but only from what its plain answer holds.
    if (hadArguments) return this.note(AUTH_RESULT, this.reader.valueAt(AUTH_RESULT), { whole: true });
    this.note(AUTH_RESULT, result, {});
    this.graph.reach(result, AUTH_RESULT, this.graph.nodeOf(this.request.req));
  }

  written(object: object, { key, before, value, isOwn }: FieldWrite): void {
    const node = this.graph.nodeOf(object);
    // Requests can share an inner object, such as a user kept in memory. Another's write is not this render's.
    if (!node || (!isOwn && node.parent && node.path !== 'req.session')) return;
    if (node.path === 'req' && LateSession.canAttach(key) && !node.keys.includes(key))
      this.attach(node, key, value);
    if (node.path === 'req.session') this.writeSession(node, key, before);
    // A list counts whole, and a write into it may have been the only one of many that was seen.
    if (!Array.isArray(object)) (node.written ??= new Set()).add(key);
  }

  touchedByHole(object: object, key: string): void {
    if (this.graph.nodeOf(object)?.path === 'req.session') this.session.noteUseByHole(key);
  }

  /** For a view whose engine reads a copy of the locals, where no read can be seen. */
  readAllLocals(): void {
    const { locals = {} } = this.reader;
    const site = (): void => undefined;
    for (const key in locals) this.read(locals, { key, value: locals[key], from: 'field', site });
  }

  /** Notes what is known only once the render is over, or as far as it has come. */
  settle(): void {
    this.headers.flush();
    this.assumeSessionId();
    const root = this.graph.nodeOf(this.request.req);
    if (!root) return;
    if (unproxied(this.request.req.headers) !== this.sentHeaders) this.assumeAllHeaders();
    const { watcher } = root.watched;
    const isBlind = !watcher.seesAbsent || root.watched.prototypeWirings !== this.prototypeWirings;
    // A sub-application has replaced the prototype that saw reads of an absent user or session.
    if (isBlind && this.reader.rules.admitsCredentials)
      for (const name of VISITOR_NAMES)
        if (!root.keys.includes(name)) this.note(`req.${name}`, undefined, { assumed: true });
    if (this.late.reads.length > 0) this.noteSpecial(COOKIE_HEADER);
  }

  /** Whether the request has a session that it lacked at the start, and whose fields were not watched. */
  get hasUnseenSession(): boolean {
    const { req } = this.request;
    const root = this.graph.nodeOf(req);
    return (
      root !== undefined &&
      !root.keys.includes('session') &&
      !root.written?.has('session') &&
      Object.hasOwn(req, 'session')
    );
  }

  stop(): void {
    this.graph.release();
  }

  private isAsAtStart({ object, keys, written }: GraphNode, key: string): boolean {
    return !written?.has(key) && keys.includes(key) === Object.hasOwn(object, key);
  }

  private readField(node: GraphNode, path: string, { key, value, from, site }: Read): void {
    if (Array.isArray(node.object)) return this.readWhole(node.object, site);
    if (isOwnHelper(value)) return;
    this.touch(node);
    if (typeof value === 'function' && node.parent) {
      const usesHiddenState =
        from === 'inherited' ? node.isInstance && hidesState(node.object) : node.path === AUTH_RESULT;
      if (usesHiddenState) this.readWhole(node.object, site);
      // A method's reads of its object are seen. A session's own functions only save it.
      if (from === 'inherited' || usesHiddenState || node.path === 'req.session') return;
    }
    if (value === undefined && node.path === 'req' && (key === 'cookies' || key === 'session'))
      this.late.noteCheck();
    const whole = node.isInstance || from === 'inherited';
    this.note(path, value, { whole, site });
    const inner = whole ? undefined : this.graph.reach(value, path, node);
    if (!inner) return;
    if (inner.path !== 'req.session') return this.assumeUnseen(inner);
    this.sessionReads++;
    this.session.noteUse();
    this.sessionIsIdle = path === inner.path && inner.unseen.includes('id');
  }

  /** Notes how the object was reached, since the render may have had it from before it began. */
  private touch(node: GraphNode): void {
    if (node.isTouched || !node.parent) return;
    node.isTouched = true;
    this.note(node.path, node.items ?? node.object, { assumed: true });
    for (const alias of node.aliases)
      this.add(node.path + SAME + alias, {
        text: 'true',
        hasValue: false,
        isRead: false,
      });
    if (node.path !== 'req.session') this.assumeUnseen(node);
    this.touch(node.parent);
  }

  private assumeUnseen(node: GraphNode | undefined): void {
    if (!node) return;
    for (const key of node.unseen.splice(0)) {
      const path = pathTo(node.path, key);
      if (isIgnored(this.reader.rules, node.path, key, path)) continue;
      const value = peek(node.object, key);
      this.note(path, value, { whole: node.isInstance, assumed: true });
      if (!node.isInstance) this.assumeUnseen(this.graph.reach(value, path, node));
    }
  }

  private useSession(key: string): void {
    this.sessionIsIdle = false;
    this.sessionReads++;
    this.session.noteUse(key);
  }

  /** express-session's `id` can't be watched. Code that takes the session and uses no field may have read it. */
  private assumeSessionId(): void {
    if (this.sessionIsIdle) this.readSessionId();
    this.sessionIsIdle = false;
  }

  private writeSession(node: GraphNode, key: string, before: unknown): void {
    const path = pathTo(node.path, key);
    if (node.isLate) return this.late.noteRead(path);
    this.sessionIsIdle = false;
    this.session.noteWrite(key, before);
    // A write that changes nothing in this session would change that of a visitor with another value.
    if (!node.written?.has(key)) this.note(path, before, { assumed: true });
  }

  private attach(root: GraphNode, key: string, value: unknown): void {
    this.late.noteAttached(key);
    root.watched.watcher.wire(key);
    this.graph.watchLate(value, `req.${key}`, root);
  }

  private readLate(path: string, { value }: Read): void {
    if (typeof value !== 'function') this.late.noteRead(path);
  }

  private readHeader({ key, value }: Pick<Read, 'key' | 'value'>): void {
    const path = pathTo('header', key);
    const node = this.graph.nodeOf(this.sentHeaders);
    if (this.reader.rules.ignored.has(path) || node?.written?.has(key)) return;
    if (path === COOKIE_HEADER) this.late.noteRead(path);
    else this.note(path, value, {});
  }

  /** Later middleware has put a copy in the place of `req.headers`, whose reads can't be seen. */
  private assumeAllHeaders(): void {
    const { sentHeaders, reader } = this;
    this.add(HEADER_NAMES, { text: headerNames(sentHeaders, reader.rules), hasValue: false, isRead: false });
    for (const key in sentHeaders) this.readHeader({ key, value: sentHeaders[key] });
  }

  private readAllHeaders(): void {
    this.noteSpecial(CREDENTIALS);
    this.readHeader({ key: 'cookie', value: undefined });
  }

  private readResponseHeader(path: string, { key, value }: Read): void {
    if (value === this.earlierHeaders[key]) this.note(path, value?.toString(), {});
  }

  private noteSpecial(path: string, isRead = true): void {
    const text = this.reader.textAt(path) as string;
    this.add(path, { text, hasValue: text !== '', isRead });
  }

  private note(
    target: string,
    value: unknown,
    how: { whole?: boolean; assumed?: boolean; site?: Read['site'] | undefined },
  ): void {
    const whole = Boolean(how.whole) && isWatchable(value);
    const path = whole ? `${target}.${WHOLE}` : target;
    const known = this.inputs.get(path);
    if (known?.primitive && !how.assumed && !Object.is(known.primitive[0], value))
      this.hasChangedInput = true;
    if (known && (known.isRead || how.assumed)) return;
    const isPresenceOnly = typeof value === 'function' || (CONTAINERS.has(path) && isWatchable(value));
    const hasValue =
      !isPresenceOnly && !isEmpty(value) && (!path.startsWith(AUTH_RESULT) || isIdentified(this.request.req));
    const mayWarn = hasValue && this.reader.rules.visitor === 'refused' && isOfVisitor(path);
    const place = mayWarn && how.site ? placeOfCaller(how.site) : undefined;
    if (known) return void Object.assign(known, { isRead: true, place });
    try {
      const connection = connectionIdentityOf(value);
      this.add(path, {
        text: connection ? DATABASE : this.reader.textOf(target, value, whole),
        connection: connection && attempt(connection, () => undefined),
        primitive: Object(value) === value ? undefined : [value],
        hasValue,
        isRead: !how.assumed,
        place,
      });
    } catch (error) {
      this.excess ??= { path, cause: asError(error).message };
    }
  }

  private add(path: string, input: Input): void {
    if (this.inputs.has(path) || (this.reader.rules.visitor === 'ignored' && isOfVisitor(path))) return;
    if (this.inputs.size < LIMITS.inputsPerEntry) this.inputs.set(path, input);
    else this.excess ??= { path, cause: `it is one of more than ${LIMITS.inputsPerEntry} inputs` };
  }
}

/** The first line of the app's own on the stack. It is only quoted, and decides nothing. */
function placeOfCaller(site: Read['site']): string | undefined {
  const holder: { stack?: unknown } = {};
  Error.captureStackTrace(holder, site);
  const places = Array.from(
    String(holder.stack).matchAll(/[ (]((?:file:|\/|[A-Z]:\\)[^()\n]*:\d+):\d+\)?$/gm),
    ([, place]) => place as string,
  );
  return places.find((place) => !place.includes('node_modules'));
}
