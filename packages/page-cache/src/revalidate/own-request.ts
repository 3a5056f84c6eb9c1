import { IncomingMessage, type Server, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import type { TLSSocket } from 'node:tls';

export interface OwnRequest {
  readonly req: IncomingMessage;
  readonly res: ServerResponse;
}

/** What concerns the visitor's own copy or connection, and not the page. */
const NOT_REPEATED = new Set([
  'cache-control',
  'content-length',
  'expect',
  'if-modified-since',
  'if-none-match',
  'if-range',
  'pragma',
  'range',
  'transfer-encoding',
  'upgrade',
]);

/** The server that a request can be put to again. A body can't be repeated, nor can a stream of HTTP/2. */
export function serverOf(req: IncomingMessage): Server | undefined {
  const isRepeatable = req.httpVersionMajor === 1 && (req.method === 'GET' || req.method === 'HEAD');
  return isRepeatable ? (req.socket as { server?: Server } | undefined)?.server : undefined;
}

/** A socket that drops what is written. It has the visitor's addresses, by which `trust proxy` goes. */
export function socketLike(real: Socket & { server?: Server }): Socket {
  const socket = new Duplex({
    read: () => undefined,
    write: (_chunk, _encoding, done) => void setImmediate(done),
  });
  const { server, remoteAddress, remoteFamily, remotePort, localAddress, localPort } = real;
  const { encrypted, authorized } = real as Partial<TLSSocket>;
  const address = real.address?.();
  const certificate = (real as Partial<TLSSocket>).getPeerCertificate?.();
  const unchanged = (): Duplex => socket;
  return Object.assign(socket.on('error', unchanged), {
    ...{ server, remoteAddress, remoteFamily, remotePort, localAddress, localPort, encrypted, authorized },
    ...{
      setTimeout: unchanged,
      setNoDelay: unchanged,
      setKeepAlive: unchanged,
      ref: unchanged,
      unref: unchanged,
    },
    ...(certificate && { getPeerCertificate: () => certificate }),
    address: () => address,
  }) as unknown as Socket;
}

function copyOf(visitor: IncomingMessage & { originalUrl?: string }, socket: Socket): IncomingMessage {
  const req = new IncomingMessage(socket);
  Object.assign(req, { method: 'GET', url: visitor.originalUrl ?? visitor.url });
  Object.assign(req, { httpVersion: '1.1', httpVersionMajor: 1, httpVersionMinor: 1 });
  // As they came, since middleware will change them again. Node's own method joins repeats by its rules.
  const raw = visitor.rawHeaders.filter(
    (_, at, all) => !NOT_REPEATED.has(all[at - (at % 2)]?.toLowerCase() ?? ''),
  );
  (req as unknown as { _addHeaderLines(lines: string[], count: number): void })._addHeaderLines(
    raw,
    raw.length,
  );
  req.complete = true;
  req.push(null);
  return req;
}

/** A GET like the visitor's, with a response that reaches nobody. Destroying `res` breaks it off. */
export function ownRequestLike(visitor: IncomingMessage): OwnRequest {
  const socket = socketLike(visitor.socket);
  const req = copyOf(visitor, socket);
  const res = new ServerResponse(req);
  res.assignSocket(socket);
  // What a server does for a real connection.
  socket.on('drain', () => res.emit('drain'));
  Object.defineProperty(res, 'writableNeedDrain', { get: () => socket.writableNeedDrain });
  res.once('finish', () => socket.destroy());
  res.once('close', () => {
    if (!res.writableFinished) req.emit('aborted');
    req.destroy();
  });
  return { req, res };
}
