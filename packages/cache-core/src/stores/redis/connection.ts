import { setMaxListeners } from 'node:events';
import { STORE_FULL } from '../../storage/store.js';
import type { Argument, Client, Master } from './client.js';

function explain(error: Error & { command?: unknown; code?: string }): never {
  // ioredis attaches the arguments, and cached content has no place in a log.
  delete error.command;
  if (/\bOOM command not allowed/.test(error.message)) error.code = STORE_FULL;
  throw error;
}

function controllerForMany(): AbortController {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  return controller;
}

/** Sends the store's commands through a client of any library. */
export class Connection {
  readonly prefix: string;
  private writes = controllerForMany();

  constructor(readonly client: Client) {
    this.prefix = client.prefix;
  }

  /** For a command that does no harm if it is late or repeated. Text in the reply comes as Buffers. */
  send<Reply>(
    name: string,
    args: readonly Argument[],
    to: Pick<Master, 'send'> = this.client,
  ): Promise<Reply> {
    return to.send({ name, args }).catch(explain) as Promise<Reply>;
  }

  /** For a write, which is never sent again after a lost connection, nor after `abandonWrites`. */
  sendOnce<Reply>(name: string, args: readonly Argument[]): Promise<Reply> {
    return this.client.send({ name, args, withdrawal: this.writes.signal }).catch(explain) as Promise<Reply>;
  }

  /** Withdraws the writes that have not left yet. */
  abandonWrites(): void {
    this.writes.abort();
    this.writes = controllerForMany();
  }

  /**
   * Runs one command for all the items; in a cluster, where keys lie in different slots, one for each.
   * Those leave together, so they still take one round trip to each node.
   */
  bySlot<Item, Answer>(
    items: readonly Item[],
    run: (items: readonly Item[]) => Promise<Answer[]>,
  ): Promise<Answer[]> {
    const { client } = this;
    if (client.topology !== 'cluster' || items.length === 1) return run(items);
    const runEach = (): Promise<Answer[]>[] => items.map((item) => run([item]));
    return Promise.all(client.together?.(runEach) ?? runEach()).then((answers) => answers.flat() as Answer[]);
  }
}
