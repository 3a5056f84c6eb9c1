import { type OutgoingHttpHeader, ServerResponse } from 'node:http';
import { Http2ServerResponse } from 'node:http2';
import { types } from 'node:util';
import type { Events } from '../foundation/events.js';
import { explain, type Refusal } from '../foundation/reasons.js';
import { unwatched } from '../scope/request.js';

// The only module that replaces methods of a response. Whichever way a handler sends (`writeHead`, `write`,
// `end`, text or bytes), an `Output` sees the same thing: status and headers on `res`, and the body as
// buffers. Calls that Node would reject still reach Node, so its errors are unchanged.
//
// Middleware such as `compression()` patches these methods too, and the last patch is called first. So each
// hook has a defined position in that chain. From the handler to the socket:
// - `OutermostHook`: next to the handler, whatever is patched later. Holes are filled here.
// - `interceptHere`, `beforeHeaders`: at the caller's place among the middleware. Pages are recorded here.
// - `onFinalHeaders`: after every patch, just before the runtime sends the headers.
//
// The last position lies beneath middleware that ran before any of ours, so no patch of one response can
// reach it. The public methods of the runtime's response classes are wrapped for that, once. They work as
// before for a response that no cache has touched.

export type Done = (error?: Error | null) => void;

/**
 * One stage of a response's output. The status and headers are on the response itself, and the body is bytes.
 */
export interface Output {
  head(): void;
  flush(): void;
  write(chunk: Buffer, done?: Done): boolean;
  end(chunk?: Buffer, done?: Done): void;
}

type Method = (this: ServerResponse, ...args: unknown[]) => unknown;
type Name = 'writeHead' | 'flushHeaders' | 'write' | 'end';
type Methods = Record<Name, Method>;
/** Handles a call in place of `original`. */
type Interceptor = (original: Method, args: unknown[]) => unknown;
interface FinalListener {
  readonly listener: () => void;
  readonly rank: number;
}

/** What the wrapped methods of the runtime know about a response. */
interface Watch {
  readonly listeners: FinalListener[];
  /** Whether the body has reached the runtime, which then calls `writeHead` itself if need be. */
  bodyBegun: boolean;
}
type Watched = ServerResponse & { [WATCH]?: Watch };

const NAMES: readonly Name[] = ['writeHead', 'flushHeaders', 'write', 'end'];
const WATCH = Symbol.for('x-cache.response-watch');
const WRAPPED = Symbol.for('x-cache.response-class');

const methodsOf = (res: ServerResponse): Methods => res as unknown as Methods;

function watchOf(res: Watched): Watch {
  if (res[WATCH]) return res[WATCH];
  const watch: Watch = (res[WATCH] = { listeners: [], bodyBegun: false });
  if (!isObservable(res)) wrapStandIn(res, watch);
  return watch;
}

/** False for a stand-in, such as an adapter's or a mock, whose final headers can't be seen. */
export const isObservable = (res: ServerResponse): boolean => WRAPPED in res;

export const UNOBSERVED = {
  reason: 'unobserved',
  warning: `No page is stored, and responses go out as private. ${explain('unobserved')}`,
} satisfies Refusal;

/** Whether the response `isObservable`. If not, it says so, once. */
export function checkObservable(res: ServerResponse, events: Events): boolean {
  if (isObservable(res)) return true;
  events.warn(UNOBSERVED.reason, UNOBSERVED.warning);
  return false;
}

const isHttp2 = (res: ServerResponse): boolean => 'createPushResponse' in res;

/** HTTP/2 has none, and Node warns of any use of `statusMessage` there. */
export const reasonPhraseOf = (res: ServerResponse): string | undefined =>
  isHttp2(res) ? undefined : res.statusMessage;

export function setStatus(res: ServerResponse, code: number, reasonPhrase: string | undefined): void {
  res.statusCode = code;
  if (reasonPhrase !== undefined && !isHttp2(res)) res.statusMessage = reasonPhrase;
}

/** Ends a response so that its client can tell that it is incomplete. HTTP/2 says so only for an error. */
export function breakOff(res: ServerResponse): void {
  res.destroy(isHttp2(res) ? new Error('The response was broken off') : undefined);
}

function wrapClass(prototype: ServerResponse): void {
  if (isObservable(prototype)) return;
  Object.defineProperty(prototype, WRAPPED, { value: true });
  const [methods, native] = [methodsOf(prototype), currentMethods(prototype)];
  const writeHead: Method = function (this: Watched, ...args) {
    const listeners = this[WATCH]?.listeners;
    const isValid = Number(args[0]) >= 100 && Number(args[0]) <= 999;
    if (!listeners?.length || !isValid || this.headersSent) return native.writeHead.apply(this, args);
    adoptHead(this, args);
    callInOrder(listeners);
    return native.writeHead.call(this, this.statusCode);
  };
  methods.writeHead = writeHead;
  for (const name of ['flushHeaders', 'write', 'end'] as const) {
    const original = name === 'end' && isHttp2(prototype) ? endWithoutReentry(native) : native[name];
    const noting: Method = function (this: Watched, ...args) {
      const watch = this[WATCH];
      if (!watch) return native[name].apply(this, args);
      watch.bodyBegun = true;
      return original.apply(this, args);
    };
    methods[name] = noting;
  }
}

/** Over HTTP/2, `end(chunk)` calls `res.write`, which would send the chunk through every patch again. */
function endWithoutReentry({ write, end }: Methods): Method {
  return function (...args) {
    const chunk = bytesOf(args[0], args[1]);
    if (!chunk || this.writableEnded) return end.apply(this, args);
    write.call(this, chunk);
    return end.call(this, callbackIn(args));
  };
}

/** The nearest that a response of another class allows: beneath all of our own patches. */
function wrapStandIn(res: ServerResponse, watch: Watch): void {
  const below = currentMethods(res);
  for (const name of NAMES) {
    const sending: Method = (...args) => {
      if (res.headersSent) return below[name].apply(res, args);
      if (name === 'writeHead') adoptHead(res, args);
      else watch.bodyBegun = true;
      callInOrder(watch.listeners);
      return below[name].apply(res, name === 'writeHead' ? [res.statusCode] : args);
    };
    methodsOf(res)[name] = sending;
  }
}

function callInOrder(listeners: FinalListener[]): void {
  for (const { listener } of listeners.splice(0).sort((one, other) => one.rank - other.rank)) listener();
}

/** Puts an output between the middleware that has run so far, and all that runs later. */
export function interceptHere(res: ServerResponse, create: (below: Output) => Output): void {
  watchOf(res);
  const below = currentMethods(res);
  const interceptors = interceptorsFor(res, create(outputThrough(res, below)));
  for (const name of NAMES) {
    const intercepting: Method = (...args) => interceptors[name](below[name], args);
    methodsOf(res)[name] = intercepting;
  }
}

/**
 * Stays next to the handler: each method becomes an accessor, whose setter puts later patches beneath this
 * hook. Create it before the handler runs, since `res.end(render())` looks `end` up before it renders.
 * `writeHead` is held back until the body begins, so that an output installed by then can still change the
 * headers.
 */
export class OutermostHook {
  private readonly below: Methods;
  private readonly watch: Watch;
  private interceptors: Record<Name, Interceptor> | undefined;
  private head: 'none' | 'held' | 'released' = 'none';

  /** Is shown each chunk that is written before an output has been installed. */
  onEarlyChunk: ((chunk: Buffer) => void) | undefined;

  constructor(private readonly res: ServerResponse) {
    this.watch = watchOf(res);
    this.below = currentMethods(res);
    for (const name of NAMES) this.wrap(name);
  }

  install(create: (below: Output) => Output): void {
    const releasing =
      (name: Name): Method =>
      (...args) => {
        this.head = 'released';
        return this.below[name].apply(this.res, args);
      };
    const below = Object.fromEntries(NAMES.map((name) => [name, releasing(name)])) as Methods;
    this.interceptors = interceptorsFor(this.res, create(outputThrough(this.res, below)));
  }

  private wrap(name: Name): void {
    let top: Method;
    const set = (original: Method): void => {
      const wrapper: Method = (...args) =>
        top === wrapper ? this.intercept(name, original, args) : original.apply(this.res, args);
      this.below[name] = original;
      top = wrapper;
    };
    set(this.below[name]);
    Object.defineProperty(this.res, name, { configurable: true, enumerable: true, get: () => top, set });
  }

  private intercept(name: Name, original: Method, args: unknown[]): unknown {
    const { res, head, interceptors } = this;
    // The runtime's own call is never held. It comes even for a write that bypassed this hook.
    if (name === 'writeHead' && head !== 'released' && !this.watch.bodyBegun && !res.headersSent) {
      adoptHead(res, args);
      this.head = 'held';
      return res;
    }
    if (interceptors) return interceptors[name](original, args);
    const early = name === 'write' && this.onEarlyChunk && bytesOf(args[0], args[1]);
    if (early) this.onEarlyChunk?.(early);
    this.head = 'released';
    if (head === 'held' && name !== 'writeHead' && !res.headersSent)
      this.below.writeHead.call(res, res.statusCode);
    return original.apply(res, args);
  }
}

/** Calls `listener` as the headers pass this point: after later middleware's hooks, before earlier ones'. */
export function beforeHeaders(res: ServerResponse, listener: () => void): void {
  const original = methodsOf(res).writeHead;
  let called = false;
  const writeHead: Method = (...args) => {
    if (called || res.headersSent) return original.apply(res, args);
    called = true;
    adoptHead(res, args);
    listener();
    return original.call(res, res.statusCode);
  };
  methodsOf(res).writeHead = writeHead;
}

/** Makes what the header hooks so far read of the request count as inputs, even if unwatched code sets them off. */
export function watchHeaderHooks(res: ServerResponse): void {
  const original = methodsOf(res).writeHead;
  const writeHead: Method = (...args) => unwatched(() => original.apply(res, args), false);
  methodsOf(res).writeHead = writeHead;
}

/**
 * Calls `listener` when no middleware can add a header any more. It may change headers, but not the
 * status. Listeners of a higher rank run later. Unless the response `isObservable`, earlier middleware
 * may still change the headers after them.
 */
export function onFinalHeaders(res: ServerResponse, listener: () => void, rank = 0): void {
  watchOf(res).listeners.push({ listener, rank });
}

const SILENCED = [
  'setHeader',
  'setHeaders',
  'appendHeader',
  'removeHeader',
  'writeHead',
  'writeEarlyHints',
  'destroy',
];

/**
 * For a response that was sent instead of the handler's: the handler's later header calls and `destroy` do
 * nothing.
 */
export function silence(res: ServerResponse): void {
  for (const name of SILENCED)
    Object.defineProperty(res, name, { value: () => res, configurable: true, writable: true });
}

/** Moves the arguments of `writeHead` onto the response, where all can see and change them. */
function adoptHead(res: ServerResponse, [status, second, third]: unknown[]): void {
  setStatus(res, status as number, typeof second === 'string' ? second : undefined);
  const headers = typeof second === 'string' ? third : (third ?? second);
  if (!Array.isArray(headers)) {
    for (const [name, value] of Object.entries(headers ?? {}))
      if (name) res.setHeader(name, value as OutgoingHttpHeader);
    return;
  }
  const list = (Array.isArray(headers[0]) ? headers.flat() : headers) as string[];
  for (let at = 0; at < list.length; at += 2) res.removeHeader(list[at] as string);
  for (let at = 0; at < list.length; at += 2) res.appendHeader(list[at] as string, list[at + 1] as string);
}

function outputThrough(res: ServerResponse, methods: Methods): Output {
  return {
    head: () => void methods.writeHead.call(res, res.statusCode),
    flush: () => void methods.flushHeaders.call(res),
    write: (chunk, done) => methods.write.call(res, chunk, undefined, done) !== false,
    end(chunk, done) {
      // Not passed on, since `compression()` and express-session would drop it.
      if (done) res.once('finish', done);
      methods.end.call(res, chunk);
    },
  };
}

function bytesOf(chunk: unknown, encoding: unknown): Buffer | undefined {
  if (typeof chunk === 'string')
    return Buffer.from(chunk, typeof encoding === 'string' ? (encoding as BufferEncoding) : undefined);
  if (Buffer.isBuffer(chunk)) return chunk;
  return types.isUint8Array(chunk) ? Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length) : undefined;
}

const callbackIn = (args: unknown[]): Done | undefined =>
  args.find((arg) => typeof arg === 'function') as Done | undefined;

/** A call that Node would refuse goes to the original, so that the error is Node's own. */
function interceptorsFor(res: ServerResponse, output: Output): Record<Name, Interceptor> {
  return {
    writeHead(original, args) {
      if (res.headersSent) return original.apply(res, args);
      adoptHead(res, args);
      output.head();
      return res;
    },
    flushHeaders: () => output.flush(),
    write(original, args) {
      const chunk = bytesOf(args[0], args[1]);
      return chunk ? output.write(chunk, callbackIn(args)) : original.apply(res, args);
    },
    end(original, args) {
      const chunk = bytesOf(args[0], args[1]);
      if (!chunk && args[0] && typeof args[0] !== 'function') return original.apply(res, args);
      output.end(chunk, callbackIn(args));
      return res;
    },
  };
}

function currentMethods(res: ServerResponse): Methods {
  const { writeHead, flushHeaders, write, end } = methodsOf(res);
  return { writeHead, flushHeaders, write, end };
}

wrapClass(ServerResponse.prototype);
wrapClass(Http2ServerResponse.prototype as unknown as ServerResponse);
