import type { EventEmitter } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { type Scope, unwatched } from '@x/cache-core/internal';

/** The properties of a request, a response or a socket that change when the connection closes. */
const TELLTALES = [
  'aborted',
  'closed',
  'destroyed',
  'errored',
  'pending',
  'readable',
  'readableAborted',
  'readableEnded',
  'readyState',
  'signal',
  'writable',
  'writableEnded',
  'writableFinished',
];
const SOCKET_EVENTS = ['end', 'error', 'close'];

/** The `on-finished` package, which morgan uses, keeps its callbacks here. */
type Response = ServerResponse & { __onFinished?: { queue?: unknown[] | null } | null; locals?: object };

const onFinishedCallbacks = (res: Response): number => res.__onFinished?.queue?.length ?? 0;

/**
 * Tells whether a handler could have noticed that its client has left, and so may have cut its page short.
 *
 * It could if anything listens for that, or if it has since read a property that shows it. Only earlier
 * middleware that waits for the end of every response, as a logger does, is taken not to tell the handler.
 */
export class DisconnectWatch {
  /** Whether the client has closed or reset the connection. */
  hasLeft = false;
  private noticed = false;
  private readonly earlierCallbacks: number;
  private readonly earlierListeners: number;

  /** Create it just before the handler runs in `scope`. `onNoticed` is called if it reads such a property. */
  constructor(
    private readonly req: IncomingMessage,
    private readonly res: Response,
    private readonly scope: Scope,
    private readonly onNoticed: () => void,
  ) {
    // A pipelined request has no socket of its own yet, and HTTP/2 shares one.
    if (req.httpVersionMajor === 1 && res.socket === req.socket) {
      req.socket.prependListener('end', this.onLeaving).prependListener('error', this.onLeaving);
      req.socket.prependListener('close', this.checkListeners);
    }
    this.earlierCallbacks = onFinishedCallbacks(res);
    this.earlierListeners = this.countListeners();
  }

  /** Whether the client has left, and the handler has had no way to know. */
  get leftUnnoticed(): boolean {
    return this.hasLeft && !this.noticed && !unwatched(() => this.holdsAbortedSignal());
  }

  stop(): void {
    this.req.socket.off('end', this.onLeaving).off('error', this.onLeaving).off('close', this.checkListeners);
  }

  private readonly onLeaving = (): void => {
    const { req, res } = this;
    // A response that is destroyed already was given up by the app, not by its client.
    if (this.hasLeft || res.destroyed) return;
    this.hasLeft = true;
    this.checkListeners();
    if (this.noticed) return;
    const onRead = (): void => {
      if (this.noticed || !this.scope.enclosesCaller()) return;
      this.noticed = true;
      this.onNoticed();
    };
    for (const name of TELLTALES) {
      for (const target of [req, req.socket]) watchReads(target, name, onRead);
      // These tell only whether the response has been ended, which much middleware asks.
      if (!name.startsWith('writable')) watchReads(res, name, onRead);
    }
  };

  /** Runs before the listeners that it counts, since one that was added with `once` is gone afterwards. */
  private readonly checkListeners = (): void => {
    const { req, res } = this;
    const onFinish = res.listeners('finish');
    this.noticed ||=
      this.countListeners() > this.earlierListeners ||
      onFinishedCallbacks(res) > this.earlierCallbacks ||
      ['aborted', 'close', 'error'].some((event) => req.listenerCount(event) > 0) ||
      closeListeners(res).some((listener) => !onFinish.includes(listener)) ||
      listenersAfter(req.socket, 'close', 'onServerResponseClose') > Math.min(this.earlierCallbacks, 1);
  };

  private countListeners(): number {
    const { socket } = this.req;
    return SOCKET_EVENTS.reduce(
      (sum, event) => sum + socket.listenerCount(event),
      closeListeners(this.res).length,
    );
  }

  /** Middleware that looks like a logger may abort a signal that it has put on the request. */
  private holdsAbortedSignal(): boolean {
    const held = [this.req, this.res.locals ?? {}].flatMap((holder): unknown[] => Object.values(holder));
    return held.some((value) => {
      const signal = value instanceof AbortController ? value.signal : value;
      return signal instanceof AbortSignal && signal.aborted;
    });
  }
}

/** All but the one with which `compression()` frees its stream. That middleware also adds `res.flush`. */
function closeListeners(res: Response): ReturnType<Response['listeners']> {
  const listeners = res.listeners('close');
  const compressors = 'flush' in res ? listeners.findIndex(({ name }) => name === 'onResponseClose') : -1;
  return listeners.filter((_, index) => index !== compressors);
}

/** How many listeners came after the one that Node adds for each request. If that is missing, all count. */
function listenersAfter(emitter: EventEmitter, event: string, nodesOwn: string): number {
  const listeners = emitter.listeners(event);
  return listeners.length - 1 - listeners.findLastIndex(({ name }) => name === nodesOwn);
}

function watchReads(target: object, name: string, onRead: () => void): void {
  if (!(name in target)) return;
  const own = Object.getOwnPropertyDescriptor(target, name);
  const holder = Object.create(Object.getPrototypeOf(target) as object, own ? { [name]: own } : {}) as object;
  // A value is kept in `holder`, but an accessor must run on the target itself.
  const receiver = own && 'value' in own ? holder : target;
  Object.defineProperty(target, name, {
    configurable: true,
    // Or copying the request, as a logger may, would count as a read.
    enumerable: false,
    get: (): unknown => (onRead(), Reflect.get(holder, name, receiver)),
    set: (value) => void Reflect.set(holder, name, value, receiver),
  });
}
