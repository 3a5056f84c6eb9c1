import { performance } from 'node:perf_hooks';
import { clearInterval, setInterval } from 'node:timers';
import { within } from '../../foundation/deadline.js';
import { runOutside } from '../../scope/scope.js';
import type { ChangeListener, Expiring, Subscription } from '../tiered/origin.js';
import type { Answers, Connection } from './connection.js';
import { BatchedReads, readExpiring } from './reads.js';
import { TrackingConnection, type TrackingEvents } from './tracking-connection.js';

const PING_EVERY = 250;
/** How long after the last answered ping was sent a copy may be served: the most that one can lag. */
const TRUST_FOR = 1000;
const LONGEST_SILENCE = 3000;
/** A read waits no longer for its keys to be tracked, so a silent connection of ours costs no time-out. */
const LONGEST_TRACKING = 100;
const PAUSE_AFTER_LOSS = 250;
const PAUSE_AFTER_REFUSAL = 30_000;

interface Tracking {
  /** By the master's address in a Cluster. Any other has one, under the empty text. */
  readonly connections: ReadonlyMap<string, TrackingConnection>;
  readonly routes: ReadonlySet<unknown>;
  readonly heartbeat: NodeJS.Timeout;
}

/**
 * Subscribes to changes on every master that the client uses. If one connection breaks, or the client's
 * servers change, all are closed, and the next read that wants a copy opens new ones.
 *
 * Redis reports only the keys that this process has read, each once, so a write costs nothing in the processes
 * that don't hold its key. The values still come through the user's client, which alone knows the database that
 * it has selected and follows a Cluster's redirections. Tracking knows no databases.
 */
export class RedisSubscription implements Subscription {
  private readonly reads = new BatchedReads((keys) => this.trackAndRead(keys));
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

  ensureOpen(): boolean {
    if (this.verify()) return this.isCurrent;
    const { client } = this.connection;
    // Opened outside the current scope, or the sockets and timer would retain this request.
    if (client.isReady() && performance.now() >= this.pausedUntil) runOutside(() => this.open());
    return false;
  }

  read(keys: readonly string[]): Promise<(Expiring | undefined)[]> {
    // In a cluster, the answer may have come from a node that was unknown a moment ago.
    return this.reads.read(keys).finally(() => this.verify());
  }

  private verify(): boolean {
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
    for (const each of tracking.connections.values()) each.close();
    this.listener.changedAll();
  }

  private async trackAndRead(keys: readonly string[]): Promise<Answers<Expiring | undefined>> {
    const { connection, tracking } = this;
    const isCluster = connection.client.topology === 'cluster';
    const prefixed = keys.map((key) => connection.prefix + key);
    const tracked = new Set<string>();
    const asking = prefixed.map(async (key) => {
      const exists = await tracking?.connections.get(isCluster ? connection.masterFor(key) : '')?.track(key);
      // A master reports a key that moves away with its slot, but not one that is then created elsewhere.
      if (exists || (exists === false && !isCluster)) tracked.add(key);
    });
    await within(Promise.allSettled(asking), LONGEST_TRACKING, () => new Error('late')).catch(
      () => undefined,
    );
    const inTime = new Set(tracked);
    return readExpiring(connection, prefixed, (key) => inTime.has(key));
  }

  private open(): void {
    const { client, prefix } = this.connection;
    const events: TrackingEvents = {
      changed: (keys) => {
        if (keys) this.listener.changed(keys.map((key) => key.toString().slice(prefix.length)));
        else this.listener.changedAll();
      },
      confirmed: () => {
        if (this.tracking !== tracking) return;
        this.trustedUntil =
          Math.min(...Array.from(tracking.connections.values(), (each) => each.confirmedUpTo)) + TRUST_FOR;
      },
      ended: (refusal) => this.tracking === tracking && this.giveUp(refusal),
    };
    const masters = new Map(
      client.masters().map((node) => [(client.topology === 'cluster' && node.address) || '', node]),
    );
    const tracking: Tracking = {
      connections: new Map(
        Array.from(masters, ([address, node]) => [address, new TrackingConnection(node, events)]),
      ),
      routes: new Set(client.routes()),
      heartbeat: setInterval(() => this.beat(tracking), PING_EVERY).unref(),
    };
    this.tracking = tracking;
  }

  private beat(tracking: Tracking): void {
    const connections = [...tracking.connections.values()];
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
