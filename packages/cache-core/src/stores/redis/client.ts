export type Argument = string | number | Buffer;

export interface Command {
  readonly name: string;
  readonly args: readonly Argument[];
  /**
   * Marks a write, which could bring back what another process has deleted if it came late or twice.
   * It is sent at most once, and not after this signal has aborted.
   */
  readonly withdrawal?: AbortSignal;
}

/** One server that takes writes. */
export interface Master {
  /** In a Cluster, its host and port. */
  readonly address?: string | undefined;
  /** Text in the reply comes as Buffers. */
  send(command: Command): Promise<unknown>;
  /** Opens a connection with the client's settings. It never reconnects, nor keeps the process alive. */
  connect(options: OwnOptions): Promise<OwnConnection>;
}

export interface OwnOptions {
  /** For `CLIENT LIST`. */
  readonly name: string;
  /** Closes the connection at once. A graceful close would wait for a server that may be unresponsive. */
  readonly closing: AbortSignal;
  /** Called when the connection is lost, perhaps more than once. */
  readonly ended: () => void;
}

/** A connection of our own. It speaks RESP2, in which reports of changed keys are ordinary messages. */
export interface OwnConnection extends Pick<Master, 'send'> {
  subscribe(channel: string, listener: (keys: Buffer[] | null) => void): Promise<unknown>;
}

/** What the store needs of the user's client, whose settings it leaves alone. Each library has an adapter. */
export interface Client extends Pick<Master, 'send'> {
  readonly topology: 'single' | 'sentinel' | 'cluster';
  /** The client's `keyPrefix`. The store adds it, since clients leave it out of patterns and replies. */
  readonly prefix: string;
  /** Whether the client would send MGET to a replica. */
  readonly readsReplicas?: boolean;
  isReady(): boolean;
  /** The masters, as far as the client knows them now. */
  masters(): Master[];
  /** In a Cluster, the address of the master that serves a hash slot, as far as the client knows. */
  addressOf?(slot: number): string | undefined;
  /** Values that change when the client may have moved to another server. */
  routes(): unknown[];
  /** Has the commands that `task` sends leave together, if the client would not do so itself. */
  together?<T>(task: () => T): T;
  /** Closes connections of our own, never the user's. */
  close?(): void;
}

export const withdrawnWrite = (): Error =>
  new Error('the connection was lost during a write, which is not sent again');
