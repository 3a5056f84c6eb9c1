import { performance } from 'node:perf_hooks';
import { clearInterval, setInterval } from 'node:timers';
import { runOutside } from '../../scope/scope.js';
import type { Watch, Watcher } from '../tiered/origin.js';
import { type Client, mastersOf } from './client.js';
import type { Connection } from './connection.js';
import { Listener, type ListenerEvents } from './listener.js';
import { Namespaces } from './namespaces.js';

const PING_EVERY = 250;
/** How long after the last proof of the link a copy may be served: the most that one can lag. */
const TRUST_FOR = 1000;
const LONGEST_SILENCE = 3000;
const PAUSE_AFTER_LOSS = 250;
const PAUSE_AFTER_REFUSAL = 30_000;

interface Links {
  readonly listeners: readonly Listener[];
  readonly routes: ReadonlySet<unknown>;
  readonly heartbeat: NodeJS.Timeout;
}

/** What changes when the client may have moved to another server. */
const routesOf = (client: Client): unknown[] => (client.isCluster ? mastersOf(client) : [client.stream]);

/**
 * Listens to every master that the client uses. If one link breaks, or the client's servers change,
 * all are given up, and the next read that wants a copy makes them anew.
 */
export class RedisWatch implements Watch {
  private readonly namespaces = new Namespaces();
  private links: Links | undefined;
  private trustedUntil = -Infinity;
  private pausedUntil = -Infinity;
  private warned = false;

  constructor(
    private readonly connection: Connection,
    private readonly watcher: Watcher,
  ) {}

  get isCurrent(): boolean {
    return performance.now() < this.trustedUntil;
  }

  cover(keys: readonly string[]): boolean {
    if (this.namespaces.learn(keys)) this.close();
    if (this.verify()) return this.isCurrent;
    const { client } = this.connection;
    // Or the sockets and the timer would hold on to the request that happened to come first.
    if (client.status === 'ready' && performance.now() >= this.pausedUntil) runOutside(() => this.open());
    return false;
  }

  verify(): boolean {
    if (!this.links) return false;
    const { client } = this.connection;
    const { routes } = this.links;
    const now = routesOf(client);
    if (client.status !== 'ready' || now.length !== routes.size || !now.every((route) => routes.has(route)))
      this.close();
    return this.links !== undefined;
  }

  close(): void {
    const { links } = this;
    if (!links) return;
    this.links = undefined;
    this.trustedUntil = -Infinity;
    clearInterval(links.heartbeat);
    for (const listener of links.listeners) listener.close();
    this.watcher.changedAll();
  }

  private open(): void {
    const { client, prefix } = this.connection;
    const prefixes = this.namespaces.list().map((namespace) => prefix + namespace);
    const events: ListenerEvents = {
      changed: (keys) => {
        if (keys) this.watcher.changed(keys.map((key) => key.toString().slice(prefix.length)));
        else this.watcher.changedAll();
      },
      heard: () => {
        if (this.links !== links) return;
        this.trustedUntil = Math.min(...links.listeners.map((each) => each.heardUpTo)) + TRUST_FOR;
      },
      ended: (refusal) => this.links === links && this.giveUp(refusal),
    };
    const links: Links = {
      listeners: mastersOf(client).map((node) => new Listener(node, prefixes, events)),
      routes: new Set(routesOf(client)),
      heartbeat: setInterval(() => this.beat(links), PING_EVERY).unref(),
    };
    this.links = links;
  }

  private beat({ listeners }: Links): void {
    if (listeners.some((listener) => listener.silence > LONGEST_SILENCE)) this.giveUp();
    else if (this.verify()) for (const listener of listeners) listener.ping();
  }

  private giveUp(refusal?: Error): void {
    this.close();
    this.pausedUntil = performance.now() + (refusal ? PAUSE_AFTER_REFUSAL : PAUSE_AFTER_LOSS);
    if (!refusal || this.warned) return;
    this.warned = true;
    process.emitWarning(
      'The tiered store keeps no local copies, since Redis will not report changes to it. It needs ' +
        `CLIENT ID, CLIENT TRACKING and the channel __redis__:invalidate. Redis said: ${refusal.message}`,
      'XCacheWarning',
      'no-tracking',
    );
  }
}
