import net from 'node:net';
import tls from 'node:tls';
import { runOutside } from '../../scope/scope.js';
import type { Endpoint } from './options.js';
import { type Reply, ReplyReader } from './replies.js';

export interface ConnectionSettings {
  readonly timeout: number;
  readonly tls: tls.ConnectionOptions | undefined;
}

interface PendingCommand {
  readonly statuses: RegExp;
  readonly resolve: (reply: Reply) => void;
  readonly reject: (error: Error) => void;
}

const KEEP_ALIVE = 30_000;

function connect({ host, port }: Endpoint, secure: ConnectionSettings['tls']): net.Socket {
  const servername = net.isIP(host) ? undefined : host;
  const socket = secure ? tls.connect({ servername, ...secure, host, port }) : net.connect({ host, port });
  return socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE).unref();
}

/**
 * One socket, on which commands are pipelined. Any error closes it for good, and drops unsent commands.
 * Only its watchdog timer keeps the process alive, and only while a command waits for its reply.
 */
export class Connection {
  ended = false;
  private readonly socket: net.Socket;
  private readonly reader = new ReplyReader();
  private readonly awaited: PendingCommand[] = [];
  private readonly watchdog: NodeJS.Timeout;
  private heard = 0;

  constructor(
    private readonly endpoint: Endpoint,
    settings: ConnectionSettings,
  ) {
    // Created outside the current scope, or the socket and timer would retain the first request.
    this.socket = runOutside(() => connect(endpoint, settings.tls))
      .on('data', (chunk: Buffer) => this.receive(chunk))
      .on('error', (error: NodeJS.ErrnoException) => this.end(error.message || String(error.code)))
      .on('close', () => this.end('the connection was closed'));
    this.watchdog = runOutside(() =>
      setTimeout(() => this.endIfSilent(settings.timeout), settings.timeout).unref(),
    );
  }

  /** Rejects, and ends the connection, unless the reply's status is one of `statuses`. */
  send(command: string, statuses: RegExp, value?: Buffer): Promise<Reply> {
    if (this.awaited.length === 0) this.noteProgress().ref();
    // Commands issued in the same tick go out in one write.
    if (!this.socket.writableCorked) {
      this.socket.cork();
      process.nextTick(() => this.socket.uncork());
    }
    for (const part of value ? [`${command}\r\n`, value, '\r\n'] : [`${command}\r\n`])
      this.socket.write(part);
    return new Promise((resolve, reject) => this.awaited.push({ statuses, resolve, reject }));
  }

  end(reason: string): void {
    this.ended = true;
    clearTimeout(this.watchdog);
    this.socket.destroy();
    const error = new Error(`${this.endpoint.address}: ${reason}`);
    for (const { reject } of this.awaited.splice(0)) reject(error);
  }

  private receive(chunk: Buffer): void {
    this.noteProgress();
    try {
      for (const reply of this.reader.push(chunk)) {
        // After a reply that doesn't fit, no later one can be matched to its command.
        if (!this.awaited[0]?.statuses.test(reply.status)) {
          throw new Error(`it answered ${JSON.stringify(reply.status.slice(0, 80))}`);
        }
        this.awaited.shift()?.resolve(reply);
      }
    } catch (error) {
      this.end((error as Error).message);
    }
    if (this.awaited.length === 0) this.watchdog.unref();
  }

  private noteProgress(): NodeJS.Timeout {
    this.heard++;
    return this.watchdog.refresh();
  }

  // After a busy event loop, timers run before sockets are read, so let a waiting reply be read first.
  private endIfSilent(timeout: number): void {
    const { heard } = this;
    if (this.awaited.length > 0)
      setImmediate(() => this.heard === heard && this.end(`silent for ${timeout} ms`));
  }
}
