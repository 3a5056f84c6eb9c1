import assert from 'node:assert/strict';
import { setTimeout as pause } from 'node:timers/promises';
import { assertAnswers, type Check, type Trial } from './trial.js';

const DAY = 86_400_000;
const SHORT = 500;
/** A server's clock may round, and may count in whole seconds. */
const [EARLY_BY, LATE_BY] = [50, 3000];

/** Waits for a `SHORT` lifetime, which began after `writtenAt`, to end: not early, and not much late. */
async function assertExpires(trial: Trial, name: string, writtenAt: number): Promise<void> {
  const latest = performance.now() + SHORT + LATE_BY;
  for (let askedAt = performance.now(); (await trial.read(name)) !== undefined; askedAt = performance.now()) {
    assert.ok(askedAt < latest, `An item with a ttl of ${SHORT} ms is still there`);
    await pause(20);
  }
  const lasted = Math.round(performance.now() - writtenAt);
  assert.ok(lasted >= SHORT - EARLY_BY, `An item with a ttl of ${SHORT} ms was gone after ${lasted} ms`);
}

export const LIFETIME_CHECKS: readonly Check[] = [
  {
    name: 'keeps items whose lifetimes are past 30 days',
    async run(trial) {
      const lifetimes = [30 * DAY - 1, 30 * DAY + 1, 90 * DAY, 99 * 365 * DAY];
      for (const ttl of lifetimes) await trial.put(`${ttl}`, 'value', ttl);
      // A timer that overflows fires at once.
      await pause(20);
      for (const ttl of lifetimes) assert.equal(await trial.read(`${ttl}`), 'value', `With a ttl of ${ttl}`);
    },
  },
  {
    name: 'ends a lifetime of half a second, after which the key counts as absent',
    topic: 'expiry',
    async run(trial) {
      const writtenAt = performance.now();
      await trial.put('set', 'value', SHORT);
      assert.equal(await trial.swap('swapped', undefined, 'value', trial.store, SHORT), true);
      await Promise.all(['set', 'swapped'].map((name) => assertExpires(trial, name, writtenAt)));
      assert.equal(await trial.swap('set', 'value', 'revived'), false);
      assert.equal(await trial.swap('set', undefined, 'new'), true);
      assert.equal(await trial.read('set'), 'new');
    },
  },
  {
    name: 'gives each write its own lifetime',
    topic: 'expiry',
    async run(trial) {
      await trial.put('set', 'old', SHORT);
      await trial.put('set', 'new');
      await trial.put('swapped', 'old', SHORT);
      // On a busy machine, it may have expired already.
      assert.ok(
        (await trial.swap('swapped', 'old', 'new')) || (await trial.swap('swapped', undefined, 'new')),
      );
      await trial.put('shortened', 'old');
      const writtenAt = performance.now();
      await trial.put('shortened', 'new', SHORT);
      await assertExpires(trial, 'shortened', writtenAt);
      assertAnswers([await trial.read('set'), await trial.read('swapped')], ['new', 'new']);
    },
  },
];
