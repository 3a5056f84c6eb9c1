import { within } from '../../foundation/deadline.js';
import { runOutside } from '../../scope/scope.js';
import type { Client, Command, Master, OwnOptions } from './client.js';

type Sender = Pick<Master, 'send'>;

const CONNECT_TIMEOUT = 5000;
const ADVICE =
  'The client is connected to a replica, as it is after a failover, so the cache connects to that address ' +
  "again by itself. For the app's own writes, reconnect the client: with ioredis, set reconnectOnError";

async function isPrimary(server: Sender): Promise<boolean> {
  return /^role:master/m.test(String(await server.send({ name: 'info', args: ['replication'] })));
}

/**
 * A single server's client, made to follow a failover behind one address (a DNS name, a proxy). The demoted
 * server keeps its connections and refuses their writes, so invalidations would never arrive.
 *
 * From the first refusal until the user's client reconnects, all commands go over a connection of our own
 * to the same address. Reads go there too, since a replica lags. While that address leads to no primary, they
 * fail. The user's client is left as it is: reconnecting it would break the app's own commands.
 */
export class FailoverClient implements Client, Master {
  readonly topology = 'single';
  readonly prefix: string;
  /** The route of the user's client, while it is known to lead to a replica. */
  private demoted: unknown;
  private own: { readonly closer: AbortController; readonly opened: Promise<Sender> } | undefined;

  constructor(private readonly given: Client) {
    this.prefix = given.prefix;
  }

  send(command: Command): Promise<unknown> {
    const own = this.isDemoted() ? (this.own ??= runOutside(() => this.open())) : undefined;
    const reply = own ? own.opened.then((primary) => primary.send(command)) : this.given.send(command);
    return reply.catch((error: Error) => {
      if (!/\bREADONLY\b/.test(error.message)) throw error;
      if (own) own.closer.abort();
      else [this.demoted] = this.given.routes();
      error.message += ` (${ADVICE})`;
      throw error;
    });
  }

  connect(options: OwnOptions): ReturnType<Master['connect']> {
    return (this.given.masters()[0] as Master).connect(options);
  }

  isReady(): boolean {
    return this.given.isReady();
  }

  masters(): Master[] {
    return [this];
  }

  routes(): unknown[] {
    return this.isDemoted() ? [this.own] : this.given.routes();
  }

  close(): void {
    this.own?.closer.abort();
  }

  private isDemoted(): boolean {
    if (this.demoted === undefined) return false;
    if (this.given.isReady() && this.given.routes()[0] === this.demoted) return true;
    this.demoted = undefined;
    this.close();
    return false;
  }

  private open(): NonNullable<typeof this.own> {
    const closer = new AbortController();
    closer.signal.addEventListener('abort', () => (this.own = undefined));
    const late = (): Error => new Error(`no new connection within ${CONNECT_TIMEOUT} ms`);
    const opened = within(this.findPrimary(closer), CONNECT_TIMEOUT, late).catch((cause: Error) => {
      closer.abort();
      throw new Error(`${cause.message} (${ADVICE})`, { cause });
    });
    return { closer, opened };
  }

  private async findPrimary(closer: AbortController): Promise<Sender> {
    const { given } = this;
    if (await isPrimary(given)) {
      this.demoted = undefined;
      closer.abort();
      return given;
    }
    // The app may have chosen its database with SELECT, which a copy of the client's settings doesn't know.
    const about = String(await given.send({ name: 'client', args: ['INFO'] }));
    const own = await this.connect({ name: 'x-cache', closing: closer.signal, ended: () => closer.abort() });
    await own.send({ name: 'select', args: [/ db=(\d+)/.exec(about)?.[1] ?? ''] });
    if (!(await isPrimary(own))) throw new Error('the address leads to a replica');
    return own;
  }
}
