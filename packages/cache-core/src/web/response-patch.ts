import type { OutgoingHttpHeader, ServerResponse } from 'node:http';
import { types } from 'node:util';

// The only module that replaces methods of a response.

export type Done = (error?: Error | null) => void;

/** The way out for a response. The status and headers are on the response itself, and text is bytes. */
export interface Output {
  head(): void;
  flush(): void;
  write(chunk: Buffer, done?: Done): boolean;
  end(chunk?: Buffer, done?: Done): void;
}

type Method = (this: ServerResponse, ...args: unknown[]) => unknown;
type Name = 'writeHead' | 'flushHeaders' | 'write' | 'end';
type Methods = Record<Name, Method>;
/** Takes a call in place of `original`. */
type Taker = (original: Method, args: unknown[]) => unknown;
interface FinalListener {
  readonly listener: () => void;
  readonly rank: number;
}

const NAMES: readonly Name[] = ['writeHead', 'flushHeaders', 'write', 'end'];
const FINAL = Symbol.for('x-cache.final-headers');

const methodsOf = (res: ServerResponse): Methods => res as unknown as Methods;

/** Moves the arguments of `writeHead` onto the response, where all can see and change them. */
function adoptHead(res: ServerResponse, [status, second, third]: unknown[]): void {
  res.statusCode = status as number;
  if (typeof second === 'string') res.statusMessage = second;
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

function bytesOf(chunk: unknown, encoding: unknown): Buffer | undefined {
  if (typeof chunk === 'string')
    return Buffer.from(chunk, typeof encoding === 'string' ? (encoding as BufferEncoding) : undefined);
  if (Buffer.isBuffer(chunk)) return chunk;
  return types.isUint8Array(chunk) ? Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length) : undefined;
}

const callbackIn = (args: unknown[]): Done | undefined =>
  args.find((arg) => typeof arg === 'function') as Done | undefined;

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

/** A call that Node would refuse goes to the original, so that the error is Node's own. */
function takersFor(res: ServerResponse, output: Output): Record<Name, Taker> {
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

/** Puts an output between the middleware that has run so far, and all that runs later. */
export function interceptHere(res: ServerResponse, create: (below: Output) => Output): void {
  const below = currentMethods(res);
  const takers = takersFor(res, create(outputThrough(res, below)));
  for (const name of NAMES) {
    const intercepting: Method = (...args) => takers[name](below[name], args);
    methodsOf(res)[name] = intercepting;
  }
}

/**
 * Keeps the place next to the handler: middleware that patches the response later slides in beneath it.
 * It must be taken before the handler runs, since `res.end(render())` looks `end` up before it renders.
 * The head is held back until the body begins, so that an output that comes by then can still change it.
 */
export class OutermostHook {
  private readonly below: Methods;
  private takers: Record<Name, Taker> | undefined;
  private head: 'none' | 'held' | 'released' = 'none';

  constructor(private readonly res: ServerResponse & { _implicitHeader?: Method }) {
    this.below = currentMethods(res);
    for (const name of NAMES) this.cover(name);
    // Node asks for the head through this, even if a write has gone round us.
    const implicit = res._implicitHeader;
    const releasing: Method = () => {
      this.head = 'released';
      return implicit?.call(res);
    };
    res._implicitHeader = releasing;
  }

  install(create: (below: Output) => Output): void {
    const releasing =
      (name: Name): Method =>
      (...args) => {
        this.head = 'released';
        return this.below[name].apply(this.res, args);
      };
    const below = Object.fromEntries(NAMES.map((name) => [name, releasing(name)])) as Methods;
    this.takers = takersFor(this.res, create(outputThrough(this.res, below)));
  }

  private cover(name: Name): void {
    let top: Method;
    const set = (original: Method): void => {
      const covering: Method = (...args) =>
        top === covering ? this.take(name, original, args) : original.apply(this.res, args);
      this.below[name] = original;
      top = covering;
    };
    set(this.below[name]);
    Object.defineProperty(this.res, name, { configurable: true, enumerable: true, get: () => top, set });
  }

  private take(name: Name, original: Method, args: unknown[]): unknown {
    const { res, head, takers } = this;
    if (name === 'writeHead' && head !== 'released' && !res.headersSent) {
      adoptHead(res, args);
      this.head = 'held';
      return res;
    }
    if (takers) return takers[name](original, args);
    this.head = 'released';
    if (head === 'held') this.below.writeHead.call(res, res.statusCode);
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

/**
 * Calls `listener` when no middleware can add a header any more. It may change headers, but not the
 * status. Listeners of a higher rank run later.
 */
export function onFinalHeaders(
  res: ServerResponse & { [FINAL]?: FinalListener[]; _storeHeader?: Method },
  listener: () => void,
  rank = 0,
): void {
  if (res[FINAL]) return void res[FINAL].push({ listener, rank });
  const listeners = (res[FINAL] = [{ listener, rank }]);
  const callAll = (): void => {
    const due = listeners.splice(0);
    if (due.length > 1) due.sort((one, other) => one.rank - other.rank);
    for (const each of due) each.listener();
  };
  // Node's own `writeHead` ends in this call, which turns the response's table of headers into text.
  const original = res._storeHeader;
  if (!original) return beforeHeaders(res, callAll);
  // Without a header so far there is no such table, and those passed to `writeHead` would go round it.
  if (!res.headersSent && res.getHeaderNames().length === 0) res.setHeader('x', '').removeHeader('x');
  const storeHeader: Method = (...args) => {
    callAll();
    return original.apply(res, args);
  };
  res._storeHeader = storeHeader;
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

/** For a response that went out in the handler's place: what the handler still does to it has no effect. */
export function silence(res: ServerResponse): void {
  for (const name of SILENCED)
    Object.defineProperty(res, name, { value: () => res, configurable: true, writable: true });
}
