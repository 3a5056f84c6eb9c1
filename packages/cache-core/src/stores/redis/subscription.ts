import { performance } from 'node:perf_hooks';
import { clearInterval, setInterval } from 'node:timers';
import { runOutside } from '../../scope/scope.js';
import type { ChangeListener, Subscription } from '../tiered/origin.js';
import type { Connection } from './connection.js';
import { TrackingConnection, type TrackingEvents } from './tracking-connection.js';

const PING_EVERY = 250;
/** How long after the last answered ping was sent a copy may be served: the most that one can lag. */
const TRUST_FOR = 1000;
const LONGEST_SILENCE = 3000;
const PAUSE_AFTER_LOSS = 250;
const PAUSE_AFTER_REFUSAL = 30_000;

interface Tracking {
  readonly connections: readonly TrackingConnection[];
  readonly routes: ReadonlySet<unknown>;
  readonly heartbeat: NodeJS.Timeout;
}

/**
 * Subscribes to changes on every master that the client uses. If one connection breaks, or the client's
 * servers change, all are closed, and the next read that wants a copy opens new ones.
 */
export class RedisSubscription implements Subscription {
  private readonly namespaces = new Namespaces();
  private tracking: Tracking | undefined;
  private trustedUntil = -Infinity;
  private pausedUntil = -Infinity;
  private warned = false;

  constructor(
    private readonly connection: Connection,
    private readonly listener: ChangeListener,
  ) {}

  get isCurrent(): boolean {
    return performance.now() < this.trustedUntil;
  }

  cover(keys: readonly string[]): boolean {
    if (this.namespaces.learn(keys)) this.close();
    if (this.verify()) return this.isCurrent;
    const { client } = this.connection;
    // Opened outside the current scope, or the sockets and timer would retain this request.
    if (client.isReady() && performance.now() >= this.pausedUntil) runOutside(() => this.open());
    return false;
  }

  verify(): boolean {
    if (!this.tracking) return false;
    const { client } = this.connection;
    const { routes } = this.tracking;
    const now = client.routes();
    if (!client.isReady() || now.length !== routes.size || !now.every((route) => routes.has(route)))
      this.close();
    return this.tracking !== undefined;
  }

  close(): void {
    const { tracking } = this;
    if (!tracking) return;
    this.tracking = undefined;
    this.trustedUntil = -Infinity;
    clearInterval(tracking.heartbeat);
    for (const each of tracking.connections) each.close();
    this.listener.changedAll();
  }

  private open(): void {
    const { client, prefix } = this.connection;
    const prefixes = this.namespaces.list().map((namespace) => prefix + namespace);
    const events: TrackingEvents = {
      changed: (keys) => {
        if (keys) this.listener.changed(keys.map((key) => key.toString().slice(prefix.length)));
        else this.listener.changedAll();
      },
      confirmed: () => {
        if (this.tracking !== tracking) return;
        this.trustedUntil = Math.min(...tracking.connections.map((each) => each.confirmedUpTo)) + TRUST_FOR;
      },
      ended: (refusal) => this.tracking === tracking && this.giveUp(refusal),
    };
    const tracking: Tracking = {
      connections: client.masters().map((node) => new TrackingConnection(node, prefixes, events)),
      routes: new Set(client.routes()),
      heartbeat: setInterval(() => this.beat(tracking), PING_EVERY).unref(),
    };
    this.tracking = tracking;
  }

  private beat({ connections }: Tracking): void {
    if (connections.some((each) => each.silence > LONGEST_SILENCE)) this.giveUp();
    else if (this.verify()) for (const each of connections) each.ping();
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

const MOST_NAMESPACES = 32;

/**
 * The key prefixes that a store has been asked for: one for each cache's `keyPrefix`. Redis reports
 * changes only under them, so sessions and queues on the same server cost nothing.
 */
class Namespaces {
  private known = new Set<string>();

  /** Adds the prefixes of `keys`, and answers whether any was new. */
  learn(keys: readonly string[]): boolean {
    if (this.known.has('')) return false;
    const before = this.known.size;
    // A prefix holds no "#", so none of these starts another, which Redis would refuse.
    for (const key of keys) this.known.add(key.slice(0, key.indexOf('#') + 1));
    const grew = this.known.size > before;
    if (this.known.has('') || this.known.size > MOST_NAMESPACES) this.known = new Set(['']);
    return grew;
  }

  list(): string[] {
    return [...this.known];
  }
}
