import assert from 'node:assert/strict';
import type { Store } from '../storage/store.js';
import { assertAnswers, bytes, type Check, type Trial } from './trial.js';

const RACERS = 12;

/** Starts all racers at once, half of them on a peer. */
async function race<T>(trial: Trial, racer: (store: Store, index: number) => Promise<T>): Promise<T[]> {
  const peer = await trial.peer();
  return Promise.all(
    Array.from({ length: RACERS }, (_, index) => racer(index % 2 ? peer : trial.store, index)),
  );
}

async function assertOneWinner(trial: Trial, from: string | undefined): Promise<void> {
  const won = await race(trial, (store, index) => trial.swap('key', from, `racer ${index}`, store));
  assert.equal(won.filter(Boolean).length, 1, 'Exactly one of the swaps must win');
  assert.equal(await trial.read('key', trial.store, true), `racer ${won.indexOf(true)}`);
}

export const ATOMICITY_CHECKS: readonly Check[] = [
  {
    name: 'swaps only while the key holds exactly what is expected',
    async run(trial) {
      assert.equal(await trial.swap('key', 'anything', 'one'), false);
      assert.equal(await trial.swap('key', '', 'one'), false);
      assert.equal(await trial.swap('key', undefined, 'one'), true);
      for (const wrong of [undefined, '', 'on', 'One', 'one ', 'one\0']) {
        assert.equal(
          await trial.swap('key', wrong, 'two'),
          false,
          `${JSON.stringify(wrong)} passed for "one"`,
        );
      }
      assert.equal(await trial.read('key'), 'one');
      assert.equal(await trial.swap('key', 'one', 'one'), true);
      assert.equal(await trial.swap('key', 'one', '\xff\0two'), true);
      assert.equal(await trial.swap('key', '\xfe\0two', 'three'), false);
      assert.equal(await trial.read('key'), '\xff\0two');
    },
  },
  {
    name: 'removes a key by a swap',
    async run(trial) {
      await trial.put('key', 'one');
      assert.equal(await trial.swap('key', 'other', undefined), false);
      assert.equal(await trial.swap('key', undefined, undefined), false);
      assert.equal(await trial.swap('key', 'one', undefined), true);
      assert.equal(await trial.read('key'), undefined);
      assert.equal(await trial.swap('key', 'one', 'revived'), false);
      assert.equal(await trial.swap('key', undefined, undefined), true);
      assert.equal(await trial.swap('key', undefined, 'two'), true);
    },
  },
  {
    name: 'answers each swap of a batch by itself',
    async run(trial) {
      for (const name of ['b', 'c', 'd']) await trial.put(name, 'old');
      const expectations = { d: bytes('old'), c: undefined, a: undefined, b: bytes('other') };
      const swaps = Object.entries(expectations).map(([name, expected]) => ({
        key: trial.key(name),
        expected,
        value: bytes('new'),
        ttl: undefined,
      }));
      assertAnswers(await trial.store.swap(swaps), [true, false, true, false]);
      const values = await trial.store.get(swaps.map(({ key }) => key));
      assertAnswers(values.map(String), ['new', 'old', 'new', 'old']);
    },
  },
  {
    name: 'lets one of many racing swaps fill an absent key',
    run: (trial) => assertOneWinner(trial, undefined),
  },
  {
    name: 'lets one of many racing swaps replace a value',
    async run(trial) {
      await trial.put('key', 'start');
      await assertOneWinner(trial, 'start');
    },
  },
  {
    name: 'lets no racing swap undo a delete',
    async run(trial) {
      const peer = await trial.peer();
      for (let round = 0; round < RACERS; round++) {
        await trial.put('key', 'old');
        await Promise.all([
          trial.swap('key', 'old', 'renewed', peer),
          trial.store.delete([trial.key('key')]),
        ]);
        assert.equal(await trial.read('key', trial.store, true), undefined);
      }
    },
  },
  {
    name: 'gives racing readers a whole value or a miss',
    async run(trial) {
      const valueOf = (letter: string): string => letter.repeat(letter.charCodeAt(0) * 500);
      await race(trial, async (store, index) => {
        const value = bytes(valueOf(String.fromCharCode(65 + index)));
        await store.set([{ key: trial.key('key'), value, ttl: undefined }]);
        const seen = await trial.read('key', store);
        assert.ok(seen === undefined || (seen !== '' && seen === valueOf(seen.charAt(0))), 'A torn value');
      });
    },
  },
  {
    name: 'shows a peer each write at once when it asks for the latest',
    async run(trial) {
      const peer = await trial.peer();
      for (const text of ['one', 'two', undefined]) {
        await (text ? trial.put('key', text) : trial.store.delete([trial.key('key')]));
        assert.equal(await trial.read('key', peer, true), text);
        await trial.settled();
        assert.equal(await trial.read('key', peer), text);
      }
    },
  },
  {
    name: 'counts from the initial number, in decimal digits, past damage',
    topic: 'increment',
    async run(trial) {
      const increment = trial.optional('increment');
      const initial = 2 ** 52 + 1;
      assert.equal(await increment(trial.key('counter'), initial), initial + 1);
      assert.equal(await increment(trial.key('counter'), 7), initial + 2);
      assert.equal((await trial.read('counter', trial.store, true))?.trimEnd(), String(initial + 2));
      await trial.put('counter', '41');
      assert.equal(await increment(trial.key('counter'), 7), 42);
      for (const damage of ['not a number', '', '12abc', '\xff\0']) {
        await trial.put('counter', damage);
        assert.equal(await increment(trial.key('counter'), 7), 8);
      }
    },
  },
  {
    name: 'gives racing increments a number each',
    topic: 'increment',
    async run(trial) {
      const sums = await race(trial, async (store) =>
        trial.optional('increment', store)(trial.key('n'), 100),
      );
      assertAnswers(
        sums.toSorted((one, other) => one - other),
        sums.map((_, index) => 101 + index),
      );
    },
  },
];
