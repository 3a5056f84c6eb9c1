import assert from 'node:assert/strict';
import type { Store } from '../storage/store.js';
import { assertAnswers, bytes, type Check, type Fixture } from './fixture.js';

const RACERS = 12;

/** Starts all racers at once, half of them on a peer. */
async function race<T>(fixture: Fixture, racer: (store: Store, index: number) => Promise<T>): Promise<T[]> {
  const peer = await fixture.peer();
  return Promise.all(
    Array.from({ length: RACERS }, (_, index) => racer(index % 2 ? peer : fixture.store, index)),
  );
}

async function assertOneWinner(fixture: Fixture, from: string | undefined): Promise<void> {
  const won = await race(fixture, (store, index) => fixture.swap('key', from, `racer ${index}`, store));
  assert.equal(won.filter(Boolean).length, 1, 'Exactly one of the swaps must win');
  assert.equal(await fixture.read('key', fixture.store, true), `racer ${won.indexOf(true)}`);
}

export const ATOMICITY_CHECKS: readonly Check[] = [
  {
    name: 'swaps only while the key holds exactly what is expected',
    async run(fixture) {
      assert.equal(await fixture.swap('key', 'anything', 'one'), false);
      assert.equal(await fixture.swap('key', '', 'one'), false);
      assert.equal(await fixture.swap('key', undefined, 'one'), true);
      for (const wrong of [undefined, '', 'on', 'One', 'one ', 'one\0']) {
        assert.equal(
          await fixture.swap('key', wrong, 'two'),
          false,
          `${JSON.stringify(wrong)} passed for "one"`,
        );
      }
      assert.equal(await fixture.read('key'), 'one');
      assert.equal(await fixture.swap('key', 'one', 'one'), true);
      assert.equal(await fixture.swap('key', 'one', '\xff\0two'), true);
      assert.equal(await fixture.swap('key', '\xfe\0two', 'three'), false);
      assert.equal(await fixture.read('key'), '\xff\0two');
    },
  },
  {
    name: 'removes a key by a swap',
    async run(fixture) {
      await fixture.put('key', 'one');
      assert.equal(await fixture.swap('key', 'other', undefined), false);
      assert.equal(await fixture.swap('key', undefined, undefined), false);
      assert.equal(await fixture.swap('key', 'one', undefined), true);
      assert.equal(await fixture.read('key'), undefined);
      assert.equal(await fixture.swap('key', 'one', 'revived'), false);
      assert.equal(await fixture.swap('key', undefined, undefined), true);
      assert.equal(await fixture.swap('key', undefined, 'two'), true);
    },
  },
  {
    name: 'answers each swap of a batch by itself',
    async run(fixture) {
      for (const name of ['b', 'c', 'd']) await fixture.put(name, 'old');
      const expectations = { d: bytes('old'), c: undefined, a: undefined, b: bytes('other') };
      const swaps = Object.entries(expectations).map(([name, expected]) => ({
        key: fixture.key(name),
        expected,
        value: bytes('new'),
        ttl: undefined,
      }));
      assertAnswers(await fixture.store.swap(swaps), [true, false, true, false]);
      const values = await fixture.store.get(swaps.map(({ key }) => key));
      assertAnswers(values.map(String), ['new', 'old', 'new', 'old']);
    },
  },
  {
    name: 'lets one of many racing swaps fill an absent key',
    run: (fixture) => assertOneWinner(fixture, undefined),
  },
  {
    name: 'lets one of many racing swaps replace a value',
    async run(fixture) {
      await fixture.put('key', 'start');
      await assertOneWinner(fixture, 'start');
    },
  },
  {
    name: 'lets no racing swap undo a delete',
    async run(fixture) {
      const peer = await fixture.peer();
      for (let round = 0; round < RACERS; round++) {
        await fixture.put('key', 'old');
        await Promise.all([
          fixture.swap('key', 'old', 'renewed', peer),
          fixture.store.delete([fixture.key('key')]),
        ]);
        assert.equal(await fixture.read('key', fixture.store, true), undefined);
      }
    },
  },
  {
    name: 'gives racing readers a whole value or a miss',
    async run(fixture) {
      const valueOf = (letter: string): string => letter.repeat(letter.charCodeAt(0) * 500);
      await race(fixture, async (store, index) => {
        const value = bytes(valueOf(String.fromCharCode(65 + index)));
        await store.set([{ key: fixture.key('key'), value, ttl: undefined }]);
        const seen = await fixture.read('key', store);
        assert.ok(seen === undefined || (seen !== '' && seen === valueOf(seen.charAt(0))), 'A torn value');
      });
    },
  },
  {
    name: 'shows a peer each write at once when it asks for the latest',
    async run(fixture) {
      const peer = await fixture.peer();
      for (const text of ['one', 'two', undefined]) {
        await (text ? fixture.put('key', text) : fixture.store.delete([fixture.key('key')]));
        assert.equal(await fixture.read('key', peer, true), text);
        await fixture.settled();
        assert.equal(await fixture.read('key', peer), text);
      }
    },
  },
  {
    name: 'counts from the initial number, in decimal digits, past damage',
    topic: 'increment',
    async run(fixture) {
      const increment = fixture.optional('increment');
      const initial = 2 ** 52 + 1;
      assert.equal(await increment(fixture.key('counter'), initial), initial + 1);
      assert.equal(await increment(fixture.key('counter'), 7), initial + 2);
      assert.equal((await fixture.read('counter', fixture.store, true))?.trimEnd(), String(initial + 2));
      await fixture.put('counter', '41');
      assert.equal(await increment(fixture.key('counter'), 7), 42);
      for (const damage of ['not a number', '', '12abc', '\xff\0']) {
        await fixture.put('counter', damage);
        assert.equal(await increment(fixture.key('counter'), 7), 8);
      }
    },
  },
  {
    name: 'gives racing increments a number each',
    topic: 'increment',
    async run(fixture) {
      const sums = await race(fixture, async (store) =>
        fixture.optional('increment', store)(fixture.key('n'), 100),
      );
      assertAnswers(
        sums.toSorted((one, other) => one - other),
        sums.map((_, index) => 101 + index),
      );
    },
  },
];
