import type { QueryTracker } from '../../tracking/tracker.js';
import type { Client, Container, Transaction, Transactor } from './internals.js';

const ignore = (): void => undefined;

/** Makes `commit()`, `rollback()` and `executionPromise` also wait for `invalidated`. */
function delayEnd(trx: Transactor, invalidated: Promise<void>): void {
  const { commit, rollback } = trx;
  trx.commit = (value) => commit(value).finally(() => invalidated);
  trx.rollback = (error) => rollback(error).finally(() => invalidated);
  trx.executionPromise = trx.executionPromise.finally(() => invalidated);
  // knex reports the failure by the transaction's own promise.
  trx.executionPromise.catch(ignore);
}

/** Begins a transaction that counts as ended only when its writes have been invalidated. */
export function trackTransaction(
  tracker: QueryTracker,
  client: Client,
  begin: (container: Container) => Transaction,
  container: Container,
): Transaction {
  // A savepoint commits nothing.
  if (client.transacting) return begin(container);
  let invalidated = Promise.resolve();
  const transaction = begin((trx) => {
    delayEnd(trx, invalidated);
    return container(trx);
  });
  // knex acquires the connection asynchronously, so this override is installed before it does.
  const borrow = transaction.acquireConnection.bind(transaction);
  transaction.acquireConnection = async (config, use) => {
    const keepsConnection = config?.connection !== undefined;
    if (!keepsConnection) await tracker.prepare({ writes: true });
    const leased = tracker.withLease((lent) => borrow(config, lent), use, keepsConnection);
    invalidated = leased.then(ignore, ignore);
    return leased;
  };
  return transaction;
}
