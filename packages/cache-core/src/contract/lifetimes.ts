import assert from 'node:assert/strict';
import { setTimeout as pause } from 'node:timers/promises';
import { assertAnswers, type Check, type Fixture } from './fixture.js';

const DAY = 86_400_000;
const SHORT = 500;
/** A server's clock may round, and may count in whole seconds. */
const [EARLY_BY, LATE_BY] = [50, 3000];

/** Waits for a `SHORT` lifetime, which began after `writtenAt`, to end: not early, and not much late. */
async function assertExpires(fixture: Fixture, name: string, writtenAt: number): Promise<void> {
  const latest = performance.now() + SHORT + LATE_BY;
  for (
    let askedAt = performance.now();
    (await fixture.read(name)) !== undefined;
    askedAt = performance.now()
  ) {
    assert.ok(askedAt < latest, `An item with a ttl of ${SHORT} ms is still there`);
    await pause(20);
  }
  const lasted = Math.round(performance.now() - writtenAt);
  assert.ok(lasted >= SHORT - EARLY_BY, `An item with a ttl of ${SHORT} ms was gone after ${lasted} ms`);
}

export const LIFETIME_CHECKS: readonly Check[] = [
  {
    name: 'keeps items whose lifetimes are past 30 days',
    async run(fixture) {
      const lifetimes = [30 * DAY - 1, 30 * DAY + 1, 90 * DAY, 99 * 365 * DAY];
      for (const ttl of lifetimes) await fixture.put(`${ttl}`, 'value', ttl);
      // A timer that overflows fires at once.
      await pause(20);
      for (const ttl of lifetimes)
        assert.equal(await fixture.read(`${ttl}`), 'value', `With a ttl of ${ttl}`);
    },
  },
  {
    name: 'ends a lifetime of half a second, after which the key counts as absent',
    topic: 'expiry',
    async run(fixture) {
      const writtenAt = performance.now();
      await fixture.put('set', 'value', SHORT);
      assert.equal(await fixture.swap('swapped', undefined, 'value', fixture.store, SHORT), true);
      await Promise.all(['set', 'swapped'].map((name) => assertExpires(fixture, name, writtenAt)));
      assert.equal(await fixture.swap('set', 'value', 'revived'), false);
      assert.equal(await fixture.swap('set', undefined, 'new'), true);
      assert.equal(await fixture.read('set'), 'new');
    },
  },
  {
    name: 'gives each write its own lifetime',
    topic: 'expiry',
    async run(fixture) {
      await fixture.put('set', 'old', SHORT);
      await fixture.put('set', 'new');
      await fixture.put('swapped', 'old', SHORT);
      // On a busy machine, it may have expired already.
      assert.ok(
        (await fixture.swap('swapped', 'old', 'new')) || (await fixture.swap('swapped', undefined, 'new')),
      );
      await fixture.put('shortened', 'old');
      const writtenAt = performance.now();
      await fixture.put('shortened', 'new', SHORT);
      await assertExpires(fixture, 'shortened', writtenAt);
      assertAnswers([await fixture.read('set'), await fixture.read('swapped')], ['new', 'new']);
    },
  },
];
