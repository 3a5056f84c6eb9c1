import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { assertAnswers, bytes, type Check, type Trial } from './trial.js';

const LONGEST_KEY = 250;
const LARGEST_BATCH = 500;
const EVERY_PRINTABLE = String.fromCharCode(...Array.from({ length: 94 }, (_, index) => 0x21 + index));

async function assertKeptApart({ store }: Trial, keys: readonly string[]): Promise<void> {
  const stored = await store.set(keys.map((key) => ({ key, value: bytes(key), ttl: undefined })));
  assertAnswers(stored, Array<boolean>(keys.length).fill(true));
  assertAnswers((await store.get(keys)).map(String), keys);
}

async function assertRoundTrip(trial: Trial, values: readonly Buffer[]): Promise<void> {
  for (const [index, value] of values.entries()) {
    const key = trial.key(index);
    assertAnswers(await trial.store.set([{ key, value, ttl: undefined }]), [true]);
    const [found] = await trial.store.get([key]);
    assert.ok(Buffer.isBuffer(found), `No Buffer came back for a value of ${value.length} bytes`);
    assert.ok(found.equals(value), `A value of ${value.length} bytes came back changed`);
  }
}

export const ITEM_CHECKS: readonly Check[] = [
  {
    name: 'answers undefined for an absent key',
    run: async (trial) => assert.equal(await trial.read('absent'), undefined),
  },
  {
    name: 'keeps any bytes as they are',
    run: (trial) =>
      assertRoundTrip(trial, [
        Buffer.from(Array.from({ length: 256 }, (_, byte) => byte)),
        ...['', '0', '007', 'padded  ', '\0\0', '\r\nEND\r\n', "'; --"].map(bytes),
        bytes('a slice of a larger buffer').subarray(2, 7),
      ]),
  },
  {
    name: 'keeps a value of 512 kB',
    run: (trial) => assertRoundTrip(trial, [randomBytes(512 * 1024)]),
  },
  {
    name: 'replaces a value, with a shorter one too',
    async run(trial) {
      for (const text of ['first', 'a longer second', '3', '3']) {
        await trial.put('key', text);
        assert.equal(await trial.read('key'), text);
      }
    },
  },
  {
    name: 'tells keys apart by letter case',
    run: (trial) => assertKeptApart(trial, [trial.key('post'), trial.key('Post'), trial.key('POST')]),
  },
  {
    name: 'takes any printable key of up to 250 characters',
    run(trial) {
      const awkward = [EVERY_PRINTABLE, '../../up', '/', '.', '%', '_', '?', '\\', "'", '__proto__'];
      const longest = ['a', 'b'].map((last) => trial.prefix.padEnd(LONGEST_KEY - 1, 'k') + last);
      return assertKeptApart(trial, [...awkward.map((name) => trial.key(name)), ...longest]);
    },
  },
  {
    name: 'answers batches of 500 in the order of their keys',
    async run(trial) {
      const keys = Array.from({ length: LARGEST_BATCH }, (_, index) =>
        trial.key((index * 7) % LARGEST_BATCH),
      );
      await assertKeptApart(trial, keys);
      await trial.store.delete(keys.filter((_, index) => index % 3 === 0));
      assertAnswers(
        (await trial.store.get(keys)).map((value) => value?.toString()),
        keys.map((key, index) => (index % 3 === 0 ? undefined : key)),
      );
      await trial.store.delete(keys);
      assert.ok((await trial.store.get(keys)).every((value) => value === undefined));
    },
  },
  {
    name: 'deletes the named keys alone, and absent ones quietly',
    async run(trial) {
      for (const name of ['gone', 'gone-not']) await trial.put(name, 'value');
      await trial.store.delete([trial.key('absent'), trial.key('gone')]);
      assertAnswers([await trial.read('gone'), await trial.read('gone-not')], [undefined, 'value']);
    },
  },
  {
    name: 'replaces and deletes an item that it was told to keep',
    async run(trial) {
      const key = trial.key('kept');
      for (const [index, keep] of [true, true, false, true].entries()) {
        await trial.store.set([{ key, value: bytes(String(index)), ttl: undefined, keep }]);
        assert.equal(await trial.read('kept'), String(index));
      }
      await trial.store.delete([key]);
      assert.equal(await trial.read('kept'), undefined);
    },
  },
  {
    name: 'refuses an item that is too large, and drops the older value',
    topic: 'tooLarge',
    async run(trial) {
      const [large, small] = [randomBytes(trial.subject.tooLarge), bytes('small')];
      await trial.put('large', 'older');
      const stored = await trial.store.set([
        { key: trial.key('large'), value: large, ttl: undefined },
        { key: trial.key('small'), value: small, ttl: undefined },
      ]);
      assertAnswers(stored, [false, true]);
      assertAnswers([await trial.read('large'), await trial.read('small')], [undefined, 'small']);
      const swap = { key: trial.key('small'), expected: small, value: large, ttl: undefined };
      assertAnswers(await trial.store.swap([swap]), [false]);
    },
  },
  {
    name: 'clears a prefix, which is neither a pattern nor blind to case',
    topic: 'clear',
    async run(trial) {
      const clear = trial.optional('clear');
      const prefixes = ['a*', 'a%', 'a_', 'a?', 'a[b]', 'a\\', 'a~', 'aB'];
      for (const name of ['a', 'ab', ...prefixes]) await trial.put(`${name}:key`, name);
      for (const prefix of prefixes) {
        assert.equal(await trial.read(`${prefix}:key`), prefix, 'A key outside the prefix was cleared');
        await clear(trial.key(prefix));
        assert.equal(await trial.read(`${prefix}:key`), undefined);
      }
      assertAnswers([await trial.read('a:key'), await trial.read('ab:key')], ['a', 'ab']);
    },
  },
  {
    name: 'reports its usage in plain numbers',
    topic: 'usage',
    async run(trial) {
      await trial.put('key', 'value');
      const figures = Object.values(await trial.optional('usage')()).filter((each) => each !== undefined);
      assert.ok(figures.length > 0, 'usage() gave no figure');
      for (const figure of figures) assert.ok(Number.isFinite(figure) && figure >= 0, `Got ${figure}`);
    },
  },
];
