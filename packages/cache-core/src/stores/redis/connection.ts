import type { Socket } from 'node:net';
import { STORE_FULL } from '../../storage/store.js';
import { type Argument, type Client, type Command, mastersOf } from './client.js';

type CommandClass = new (name: string, args: readonly Argument[]) => Command;

const PING = '*1\r\n$4\r\nping\r\n';

// Each ioredis takes only commands of its own class, and a Cluster has no property that names it.
function commandClassOf(client: Client): CommandClass {
  const recorder = { options: {}, sendCommand: (command: Command) => command };
  return client.callBuffer.call(recorder, 'ping').constructor as CommandClass;
}

function explain(error: Error & { command?: unknown; code?: string }): never {
  // ioredis attaches the arguments, and cached content has no place in a log.
  delete error.command;
  if (/\bOOM command not allowed/.test(error.message)) error.code = STORE_FULL;
  throw error;
}

/** Sends commands on the user's client, whose own settings and listeners it leaves alone. */
export class Connection {
  /** The client's `keyPrefix`. It is added here, since ioredis leaves it out of patterns and replies. */
  readonly prefix: string;
  private readonly Command: CommandClass;
  private generation = 0;

  constructor(readonly client: Client) {
    this.prefix = String(client.options.keyPrefix ?? '');
    this.Command = commandClassOf(client);
  }

  /** For a command that does no harm if it is late or repeated. Text in the reply comes as Buffers. */
  send<Reply>(name: string, args: readonly Argument[], to = this.client): Promise<Reply> {
    const command = new this.Command(name, args);
    to.sendCommand(command);
    return command.promise.catch(explain) as Promise<Reply>;
  }

  /**
   * For a write. When ioredis reconnects, it sends what was unanswered or queued, and that could bring
   * back what another process has deleted since. Such a write goes out as a PING instead, and fails.
   * A redirection in a cluster leaves the first socket open, and is followed as usual.
   */
  async sendOnce<Reply>(name: string, args: readonly Argument[]): Promise<Reply> {
    const command = new this.Command(name, args);
    const serialise = command.toWritable.bind(command);
    const { generation } = this;
    let sentOn: Socket | undefined;
    let withdrawn = false;
    const toWritable: typeof serialise = (socket) => {
      withdrawn ||= sentOn?.destroyed === true || generation !== this.generation;
      sentOn = socket;
      return withdrawn ? PING : serialise(socket);
    };
    command.toWritable = toWritable;
    this.client.sendCommand(command);
    try {
      const reply = await command.promise.catch(explain);
      if (withdrawn) throw new Error('the connection was lost during a write, which is not sent again');
      return reply as Reply;
    } finally {
      // A command that met the client's own `commandTimeout` is still in its queue.
      withdrawn = true;
    }
  }

  /** Withdraws the writes that have not left yet. */
  abandonWrites(): void {
    this.generation++;
  }

  /**
   * Runs one command for all the items; in a cluster, where keys lie in different slots, one for each.
   * Those leave together, so they still take one round trip to each node.
   */
  bySlot<Item, Answer>(
    items: readonly Item[],
    run: (items: readonly Item[]) => Promise<Answer[]>,
  ): Promise<Answer[]> {
    if (!this.client.isCluster || items.length === 1) return run(items);
    const sockets = mastersOf(this.client).map((node) => node.stream);
    for (const socket of sockets) socket?.cork();
    try {
      return Promise.all(items.map((item) => run([item]))).then((answers) => answers.flat() as Answer[]);
    } finally {
      for (const socket of sockets) socket?.uncork();
    }
  }
}
