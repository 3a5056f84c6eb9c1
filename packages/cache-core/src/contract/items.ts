import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { assertAnswers, bytes, type Check, type Fixture } from './fixture.js';

const LONGEST_KEY = 250;
const LARGEST_BATCH = 500;
const EVERY_PRINTABLE = String.fromCharCode(...Array.from({ length: 94 }, (_, index) => 0x21 + index));

async function assertKeptApart({ store }: Fixture, keys: readonly string[]): Promise<void> {
  const stored = await store.set(keys.map((key) => ({ key, value: bytes(key), ttl: undefined })));
  assertAnswers(stored, Array<boolean>(keys.length).fill(true));
  assertAnswers((await store.get(keys)).map(String), keys);
}

async function assertRoundTrip(fixture: Fixture, values: readonly Buffer[]): Promise<void> {
  for (const [index, value] of values.entries()) {
    const key = fixture.key(index);
    assertAnswers(await fixture.store.set([{ key, value, ttl: undefined }]), [true]);
    const [found] = await fixture.store.get([key]);
    assert.ok(Buffer.isBuffer(found), `No Buffer came back for a value of ${value.length} bytes`);
    assert.ok(found.equals(value), `A value of ${value.length} bytes came back changed`);
  }
}

export const ITEM_CHECKS: readonly Check[] = [
  {
    name: 'answers undefined for an absent key',
    run: async (fixture) => assert.equal(await fixture.read('absent'), undefined),
  },
  {
    name: 'keeps any bytes as they are',
    run: (fixture) =>
      assertRoundTrip(fixture, [
        Buffer.from(Array.from({ length: 256 }, (_, byte) => byte)),
        ...['', '0', '007', 'padded  ', '\0\0', '\r\nEND\r\n', "'; --"].map(bytes),
        bytes('a slice of a larger buffer').subarray(2, 7),
      ]),
  },
  {
    name: 'keeps a value of 512 kB',
    run: (fixture) => assertRoundTrip(fixture, [randomBytes(512 * 1024)]),
  },
  {
    name: 'replaces a value, with a shorter one too',
    async run(fixture) {
      for (const text of ['first', 'a longer second', '3', '3']) {
        await fixture.put('key', text);
        assert.equal(await fixture.read('key'), text);
      }
    },
  },
  {
    name: 'tells keys apart by letter case',
    run: (fixture) =>
      assertKeptApart(fixture, [fixture.key('post'), fixture.key('Post'), fixture.key('POST')]),
  },
  {
    name: 'takes any printable key of up to 250 characters',
    run(fixture) {
      const awkward = [EVERY_PRINTABLE, '../../up', '/', '.', '%', '_', '?', '\\', "'", '__proto__'];
      const longest = ['a', 'b'].map((last) => fixture.prefix.padEnd(LONGEST_KEY - 1, 'k') + last);
      return assertKeptApart(fixture, [...awkward.map((name) => fixture.key(name)), ...longest]);
    },
  },
  {
    name: 'answers batches of 500 in the order of their keys',
    async run(fixture) {
      const keys = Array.from({ length: LARGEST_BATCH }, (_, index) =>
        fixture.key((index * 7) % LARGEST_BATCH),
      );
      await assertKeptApart(fixture, keys);
      await fixture.store.delete(keys.filter((_, index) => index % 3 === 0));
      assertAnswers(
        (await fixture.store.get(keys)).map((value) => value?.toString()),
        keys.map((key, index) => (index % 3 === 0 ? undefined : key)),
      );
      await fixture.store.delete(keys);
      assert.ok((await fixture.store.get(keys)).every((value) => value === undefined));
    },
  },
  {
    name: 'deletes the named keys alone, and absent ones quietly',
    async run(fixture) {
      for (const name of ['gone', 'gone-not']) await fixture.put(name, 'value');
      await fixture.store.delete([fixture.key('absent'), fixture.key('gone')]);
      assertAnswers([await fixture.read('gone'), await fixture.read('gone-not')], [undefined, 'value']);
    },
  },
  {
    name: 'replaces and deletes an item that it was told to keep',
    async run(fixture) {
      const key = fixture.key('kept');
      for (const [index, keep] of [true, true, false, true].entries()) {
        await fixture.store.set([{ key, value: bytes(String(index)), ttl: undefined, keep }]);
        assert.equal(await fixture.read('kept'), String(index));
      }
      await fixture.store.delete([key]);
      assert.equal(await fixture.read('kept'), undefined);
    },
  },
  {
    name: 'refuses an item that is too large, and drops the older value',
    topic: 'tooLarge',
    async run(fixture) {
      const [large, small] = [randomBytes(fixture.subject.tooLarge), bytes('small')];
      await fixture.put('large', 'older');
      const stored = await fixture.store.set([
        { key: fixture.key('large'), value: large, ttl: undefined },
        { key: fixture.key('small'), value: small, ttl: undefined },
      ]);
      assertAnswers(stored, [false, true]);
      assertAnswers([await fixture.read('large'), await fixture.read('small')], [undefined, 'small']);
      const swap = { key: fixture.key('small'), expected: small, value: large, ttl: undefined };
      assertAnswers(await fixture.store.swap([swap]), [false]);
    },
  },
  {
    name: 'clears a prefix, which is neither a pattern nor blind to case',
    topic: 'clear',
    async run(fixture) {
      const clear = fixture.optional('clear');
      const prefixes = ['a*', 'a%', 'a_', 'a?', 'a[b]', 'a\\', 'a~', 'aB'];
      for (const name of ['a', 'ab', ...prefixes]) await fixture.put(`${name}:key`, name);
      for (const prefix of prefixes) {
        assert.equal(await fixture.read(`${prefix}:key`), prefix, 'A key outside the prefix was cleared');
        await clear(fixture.key(prefix));
        assert.equal(await fixture.read(`${prefix}:key`), undefined);
      }
      assertAnswers([await fixture.read('a:key'), await fixture.read('ab:key')], ['a', 'ab']);
    },
  },
  {
    name: 'reports its usage in plain numbers',
    topic: 'usage',
    async run(fixture) {
      await fixture.put('key', 'value');
      const figures = Object.values(await fixture.optional('usage')()).filter((each) => each !== undefined);
      assert.ok(figures.length > 0, 'usage() gave no figure');
      for (const figure of figures) assert.ok(Number.isFinite(figure) && figure >= 0, `Got ${figure}`);
    },
  },
];
