import { setMaxListeners } from 'node:events';
import { hashSlotOf } from '../../storage/hash-slots.js';
import { STORE_FULL } from '../../storage/store.js';
import type { Argument, Client, Master } from './client.js';
import { MasterBreakers } from './master-breakers.js';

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

/** The answers to a list of items: one promise for them all, or one for each. */
export type Answers<Answer> = Promise<Answer[]>[];

export const joined = async <Answer>(answers: Answers<Answer>): Promise<Answer[]> =>
  (await Promise.all(answers)).flat();

/** Sends the store's commands through a client of any library. */
export class Connection {
  readonly prefix: string;
  private writes = controllerForMany();
  private readonly breakers = new MasterBreakers();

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

  /** After a call has timed out: withdraws the writes that have not left yet. */
  abandonWrites(timeout: number): void {
    this.writes.abort();
    this.writes = controllerForMany();
    this.breakers.timedOut(timeout);
  }

  /** In a Cluster, the address of the master for a key that has its prefix. Empty if that is not known. */
  masterFor(key: string | Buffer): string {
    return this.client.addressOf?.(hashSlotOf(key)) ?? '';
  }

  /**
   * Runs one command for all the items; in a cluster, where keys lie in different slots, one for each.
   * Those leave together, so they still take one round trip to each node. The keys have their prefix.
   * An `urgent` command is part of an invalidation, which may try a failing master at any time.
   */
  bySlot<Item, Answer>(
    items: readonly Item[],
    keyOf: (item: Item) => string | Buffer,
    run: (items: readonly Item[]) => Promise<Answer[]>,
    urgent = false,
  ): Answers<Answer> {
    const { client } = this;
    if (client.topology !== 'cluster') return [run(items)];
    const byMaster = new Map<string, number[]>();
    items.forEach((item, at) => {
      const address = this.masterFor(keyOf(item));
      if (!byMaster.get(address)?.push(at)) byMaster.set(address, [at]);
    });
    const answers = new Array<Promise<Answer[]>>(items.length);
    const runAll = (): void => {
      for (const [address, places] of byMaster) {
        this.breakers
          .call(address, places, (at) => run([items[at] as Item]), urgent)
          .forEach((answer, index) => (answers[places[index] as number] = answer));
      }
    };
    if (client.together && items.length > 1) client.together(runAll);
    else runAll();
    return answers;
  }

  /** Deletes keys that have their prefix. */
  async unlink(keys: readonly (string | Buffer)[]): Promise<void> {
    await joined(
      this.bySlot(
        keys,
        (key) => key,
        async (some) => [await this.send('unlink', some)],
        true,
      ),
    );
  }
}
