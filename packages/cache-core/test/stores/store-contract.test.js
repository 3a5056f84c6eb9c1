const { execFile } = require('node:child_process');
const { promisify } = require('node:util');
const { memoryStore } = require('@x/cache-core');
const { storeContract } = require('@x/cache-core/testing');

const TOO_LARGE = 9 * 1024 * 1024;

describe('memoryStore', () => {
  storeContract({
    test,
    create: () => memoryStore({ maxSize: '8mb' }),
    tooLarge: TOO_LARGE,
    skip: { increment: 'a store in one process needs no invalidation counter' },
  });
});

/** A right, shared store on `inner`, but for the calls that `fault(right)` answers. */
function sharedStore(inner, fault = () => ({})) {
  const right = {
    name: 'shared',
    increment(key, initial) {
      const text = String(inner.get([key])[0]);
      const sum = (/^\d+$/.test(text) ? Number(text) : initial) + 1;
      inner.set([{ key, value: Buffer.from(String(sum)) }]);
      return sum;
    },
  };
  for (const call of ['get', 'set', 'swap', 'delete', 'clear', 'usage']) right[call] = inner[call];
  return { ...right, ...fault(right) };
}

function register(options) {
  const [checks, skipped] = [new Map(), []];
  const collect = Object.assign((name, body) => checks.set(name, body), {
    skip: (name) => skipped.push(name),
  });
  storeContract({ test: collect, ...options });
  return { checks, skipped };
}

/** The messages of the failed checks, by name. */
async function failuresOf(fault) {
  const inner = memoryStore({ maxSize: '8mb' });
  const { checks } = register({ create: () => sharedStore(inner, fault), tooLarge: TOO_LARGE });
  const failures = [];
  const attempt = ([name, body]) => body().catch((error) => failures.push(`${name}: ${error.message}`));
  await Promise.all([...checks].map(attempt));
  return failures;
}

const eachItem = (change) => (right) => ({
  set: (items) => right.set(items.map((item) => ({ ...item, ...change(item) }))),
  swap: (items) => right.swap(items.map((item) => ({ ...item, ...change(item) }))),
});

const eachKey = (change) => (right) => ({
  ...eachItem(({ key }) => ({ key: change(key) }))(right),
  get: (keys) => right.get(keys.map(change)),
  delete: (keys) => right.delete(keys.map(change)),
});

async function swapInTwoSteps(right, { key, expected, value, ttl }) {
  const [current] = await right.get([key]);
  if (current?.toString('hex') !== expected?.toString('hex')) return false;
  if (value) return right.set([{ key, value, ttl }])[0];
  right.delete([key]);
  return true;
}

const FAULTS = [
  ['folds the case of keys', /letter case/, eachKey((key) => key.toLowerCase())],
  ['cuts keys short', /250 characters/, eachKey((key) => key.slice(0, 191))],
  ['keeps text', /any bytes/, eachItem(({ value }) => ({ value: value && Buffer.from(String(value)) }))],
  ['cuts values at 64 kB', /512 kB/, eachItem(({ value }) => ({ value: value?.subarray(0, 65_535) }))],
  ['ignores lifetimes', /is still there/, eachItem(() => ({ ttl: undefined }))],
  ['rounds lifetimes down', /gone after/, eachItem(({ ttl }) => ({ ttl: ttl && ttl - (ttl % 1000) }))],
  ['overflows on long lifetimes', /past 30 days/, eachItem(({ ttl }) => ({ ttl: ttl && ttl | 0 }))],
  [
    'answers in its own order',
    /order of their keys/,
    (right) => ({ get: (keys) => right.get(keys.toSorted()) }),
  ],
  [
    'answers null',
    /absent key/,
    (right) => ({ get: (keys) => right.get(keys).map((value) => value ?? null) }),
  ],
  ['never deletes', /carries an invalidation/, () => ({ delete() {} })],
  ['clears everything', /clears a prefix/, (right) => ({ clear: () => right.clear('') })],
  ['lacks a call with no reason given', /give the reason in skip.clear/, () => ({ clear: undefined })],
  [
    'swaps in two steps',
    /racing swaps/,
    (right) => ({ swap: (items) => Promise.all(items.map((item) => swapInTwoSteps(right, item))) }),
  ],
  [
    'counts in two steps',
    /racing increments/,
    (right) => ({
      async increment(key, initial) {
        const sum = (Number(String((await right.get([key]))[0])) || initial) + 1;
        right.set([{ key, value: Buffer.from(String(sum)) }]);
        return sum;
      },
    }),
  ],
  [
    'leaves the older value when an item is too large',
    /drops the older value/,
    (right) => ({
      set: (items) => items.map((item) => item.value.length < TOO_LARGE && right.set([item])[0]),
    }),
  ],
];

describe('the contract suite', () => {
  test('passes a right shared store', async () => {
    expect(await failuresOf()).toEqual([]);
  });

  test.concurrent.each(FAULTS)('fails a store that %s', async (_, expected, fault) => {
    expect(await failuresOf(fault)).toContainEqual(expect.stringMatching(expected));
  });

  test('names the reason for each skip', () => {
    const { skipped } = register({ create: memoryStore, skip: { clear: 'keys cannot be listed' } });
    expect(skipped).toEqual([
      expect.stringMatching(/too large.*\(skipped: no tooLarge size is given\)$/),
      expect.stringMatching(/clears a prefix.*\(skipped: keys cannot be listed\)$/),
    ]);
  });

  test.each([
    [{ clear: true }, /"clear" option takes the reason/],
    [{ swap: 'too hard' }, /unknown option "swap"/],
  ])('refuses to skip %j', (skip, message) => {
    expect(() => register({ create: memoryStore, skip })).toThrow(message);
  });

  test('closes each store that it made, once', async () => {
    const inner = memoryStore();
    const made = [];
    const create = () => made[made.push(sharedStore(inner, () => ({ close: jest.fn() }))) - 1];
    await register({ create }).checks.get('carries an invalidation from one cache to another')();
    expect(made.map((store) => store.close.mock.calls.length)).toEqual([1, 1]);
  });

  test('runs under node:test', async () => {
    const script = `require('@x/cache-core/testing').storeContract({
      test: require('node:test').test,
      create: require('@x/cache-core').memoryStore,
      skip: { increment: 'it has none' },
    })`;
    const args = ['--test-reporter=tap', '--eval', script];
    const { stdout } = await promisify(execFile)(process.execPath, args, { cwd: __dirname });
    expect(stdout).toMatch(/# pass [1-9]\d\n# fail 0\n# cancelled 0\n# skipped 3\n/);
  });
});
