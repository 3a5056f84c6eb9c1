import type { EventEmitter } from 'node:events';
import { createServer, IncomingMessage, type Server, ServerResponse } from 'node:http';
import { createSecureServer } from 'node:http2';
import { createServer as createTlsServer } from 'node:https';
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import type { TLSSocket } from 'node:tls';

export interface SyntheticRequest {
  readonly req: IncomingMessage;
  readonly res: ServerResponse;
}

/** Request headers about the client's own copy or connection, which a revalidation must not repeat. */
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

/** The server to send a repeat of the request to. Only an HTTP/1 GET or HEAD can be repeated. */
export function serverOf(req: IncomingMessage): Server | undefined {
  const isRepeatable = req.httpVersionMajor === 1 && (req.method === 'GET' || req.method === 'HEAD');
  return isRepeatable ? (req.socket as { server?: Server } | undefined)?.server : undefined;
}

/** A GET like the visitor's, with a response that reaches nobody. Destroying `res` breaks it off. */
export function syntheticRequestLike(original: IncomingMessage): SyntheticRequest {
  const socket = socketLike(original.socket);
  const req = copyOf(original, socket);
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

let builtInListeners: Set<unknown> | undefined;

/**
 * Tells the app's connection listeners of a synthetic socket. Libraries for graceful shutdown count each
 * request by its socket, and forget a socket only if they saw it open. The runtime's own listeners are left
 * out, since they would read requests from it.
 */
export function announceSocket(server: Server, socket: Socket): void {
  builtInListeners ??= new Set(
    [createServer(), createTlsServer(), createSecureServer()].flatMap((each: EventEmitter) => [
      ...each.listeners('connection'),
      ...each.listeners('secureConnection'),
    ]),
  );
  for (const listener of server.listeners(
    'encrypted' in socket && socket.encrypted ? 'secureConnection' : 'connection',
  ))
    if (!builtInListeners.has(listener)) listener.call(server, socket);
}

function copyOf(original: IncomingMessage & { originalUrl?: string }, socket: Socket): IncomingMessage {
  const req = new IncomingMessage(socket);
  Object.assign(req, { method: 'GET', url: original.originalUrl ?? original.url });
  Object.assign(req, { httpVersion: '1.1', httpVersionMajor: 1, httpVersionMinor: 1 });
  // Use the raw headers, since middleware may have changed `headers`. Node's own method joins repeated
  // fields.
  const raw = original.rawHeaders.filter(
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

/** A socket that drops what is written. It has the client's addresses, which `trust proxy` checks. */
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
