import type { Watcher } from '../tracking/watcher.js';
import type { Client, Container, Transaction, Transactor } from './internals.js';

const ignore = (): void => undefined;

/** Makes each way to learn of the transaction's end wait for `over` too. */
function delayEnd(trx: Transactor, over: Promise<void>): void {
  const { commit, rollback } = trx;
  trx.commit = (value) => commit(value).finally(() => over);
  trx.rollback = (error) => rollback(error).finally(() => over);
  trx.executionPromise = trx.executionPromise.finally(() => over);
  // knex reports the failure by the transaction's own promise.
  trx.executionPromise.catch(ignore);
}

/** Begins a transaction that counts as ended only when its writes have been invalidated. */
export function watchTransaction(
  watcher: Watcher,
  client: Client,
  begin: (container: Container) => Transaction,
  container: Container,
): Transaction {
  // A savepoint commits nothing.
  if (client.transacting) return begin(container);
  let over = Promise.resolve();
  const transaction = begin((trx) => {
    delayEnd(trx, over);
    return container(trx);
  });
  // knex takes the connection in a later turn, so this is in time.
  const borrow = transaction.acquireConnection.bind(transaction);
  transaction.acquireConnection = async (config, use) => {
    const keepsConnection = config?.connection !== undefined;
    if (!keepsConnection) await watcher.prepare();
    const held = watcher.hold((lent) => borrow(config, lent), use, keepsConnection);
    over = held.then(ignore, ignore);
    return held;
  };
  return transaction;
}
