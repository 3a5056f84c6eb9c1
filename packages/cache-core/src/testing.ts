import { ATOMICITY_CHECKS } from './contract/atomicity.js';
import { type Check, Fixture, type Subject } from './contract/fixture.js';
import { ITEM_CHECKS } from './contract/items.js';
import { LIFETIME_CHECKS } from './contract/lifetimes.js';
import { CACHE_CHECKS } from './contract/through-cache.js';
import {
  aCount,
  aFunction,
  aName,
  checkOptions,
  checkValue,
  isObject,
  required,
  rule,
} from './foundation/check.js';
import { warnOfSurplus } from './foundation/surplus.js';
import { aStore, type Store } from './storage/store.js';

/** `test` or `it` of jest, node:test, mocha or vitest. */
export interface TestFunction {
  (name: string, body: () => Promise<void>): unknown;
  skip(name: string, body: () => Promise<void>): unknown;
}

export interface StoreContractOptions {
  /** Registers each check. */
  test: TestFunction;
  /**
   * Makes a store, which the check closes. A shared store is made twice for some checks, and both
   * must then reach the same data, as two processes would.
   */
  create: () => Store | Promise<Store>;
  /** A size in bytes that the store refuses. Default: none, and that check is skipped. */
  tooLarge?: number;
  /** The milliseconds for which a read without `latest` may miss another store's write. Default: 0. */
  lag?: number;
  /** The checks to leave out, each with the reason, which joins their names. Default: none. */
  skip?: { increment?: string; clear?: string; usage?: string; tooLarge?: string; expiry?: string };
}

const OWNER = 'storeContract()';
const CHECKS = [...ITEM_CHECKS, ...ATOMICITY_CHECKS, ...LIFETIME_CHECKS, ...CACHE_CHECKS];
const aReason = rule('the reason, as text', aName.accepts);
const SKIP_RULES = Object.fromEntries(CHECKS.flatMap(({ topic }) => (topic ? [[topic, aReason]] : [])));
const RULES = {
  test: required(
    rule(
      "the test framework's `test` or `it`",
      (value) => typeof value === 'function' && 'skip' in value && typeof value.skip === 'function',
    ),
  ),
  create: required(aFunction),
  tooLarge: aCount,
  lag: rule('milliseconds', (value) => value === 0 || aCount.accepts(value)),
  skip: rule('an object of reasons', isObject),
};

async function run(check: Check, subject: Subject): Promise<void> {
  const store = await subject.create();
  checkValue(OWNER, 'what "create" answers', store, aStore);
  const fixture = new Fixture(store, subject);
  try {
    await check.run(fixture);
    fixture.assertNoFaults();
  } catch (error) {
    // The first failure is the one that explains.
    await fixture.end().catch(() => undefined);
    throw error;
  }
  await fixture.end();
}

/**
 * Registers, as tests, what every store must do. A few of them wait for real time to pass.
 *
 * @example
 * import { test } from 'node:test';
 *
 * storeContract({ test, create: () => myStore(client), skip: { clear: 'keys cannot be listed' } });
 */
export function storeContract(options: StoreContractOptions): void {
  warnOfSurplus('storeContract()', arguments, 1);
  checkOptions(OWNER, options, RULES);
  checkOptions(`${OWNER}, in "skip"`, options.skip, SKIP_RULES);
  const { test, create, lag = 0, tooLarge = 0, skip = {} } = options;
  const reasons = {
    ...skip,
    tooLarge: skip.tooLarge ?? (tooLarge ? undefined : 'no tooLarge size is given'),
  };
  for (const check of CHECKS) {
    const reason = check.topic && reasons[check.topic];
    const body = (): Promise<void> => run(check, { create, lag, tooLarge });
    if (reason) test.skip(`${check.name} (skipped: ${reason})`, body);
    else test(check.name, body);
  }
}
