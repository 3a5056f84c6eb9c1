const { fork } = require('node:child_process');
const { once } = require('node:events');
const { setTimeout: pause } = require('node:timers/promises');
const { until } = require('./waiting');

const SWAPPED = 'hammer:swapped';
const valueOf = (size) => Buffer.alloc(size, size % 251);

/** One round of a child's work. It answers the numbers that it drew, and whether it read a torn value. */
async function round(store) {
  const drawn = await store.increment('hammer:counter', 0);
  const [expected] = await store.get([SWAPPED]);
  const next = Number(expected ?? 0) + 1;
  const [won] = await store.swap([{ key: SWAPPED, expected, value: Buffer.from(String(next)) }]);
  const size = 1000 * (1 + (drawn % 100));
  await store.set([{ key: 'hammer:value', value: valueOf(size), ttl: drawn % 2 ? 1 : 60_000 }]);
  const [value] = await store.get(['hammer:value']);
  if (drawn % 5 === 0) await store.prune?.();
  const whole = value && value.length > 0 && value.length % 1000 === 0 && value.equals(valueOf(value.length));
  return { drawn, swappedTo: won ? next : undefined, read: value ? (whole ? 'whole' : 'torn') : 'miss' };
}

async function work({ module, args }) {
  const { store } = await require(module).open(args);
  process.on('disconnect', () => process.exit());
  for (;;) {
    process.send(await round(store).catch((error) => ({ error: error.message })));
    // A synchronous driver would never let the event loop turn.
    await pause(1);
  }
}

/**
 * Has real processes count, swap, write, read and prune the same keys at once, while one is frozen and
 * thawed and others are killed. `store` is `{ module, args }`, as for `createFleet`.
 */
async function expectAtomicAcrossProcesses(store, { freeze = true } = {}) {
  const rounds = [];
  const children = Array.from({ length: 4 }, () =>
    fork(__filename, [JSON.stringify(store)], { execArgv: [] }),
  );
  const exits = children.map((child) => once(child, 'exit'));
  for (const child of children) child.on('message', (result) => rounds.push({ ...result, child }));
  function progress(working) {
    const from = rounds.length;
    const roundsOf = (child) => rounds.slice(from).filter((each) => each.child === child).length;
    return until(() => working.every((child) => roundsOf(child) >= 6), { attempts: 1500 });
  }

  try {
    await progress(children);
    while (children.length > 1) {
      const [victim] = children;
      if (freeze) {
        victim.kill('SIGSTOP');
        await progress(children.slice(1));
        victim.kill('SIGCONT');
        await progress(children);
      }
      children.shift().kill('SIGKILL');
      await progress(children);
    }
  } finally {
    for (const child of children) child.kill('SIGKILL');
    await Promise.all(exits);
  }
  const all = (field) => rounds.map((each) => each[field]).filter((value) => value !== undefined);
  const repeated = (numbers) => numbers.filter((number, index) => numbers.indexOf(number) !== index);
  expect(all('error')).toEqual([]);
  expect([repeated(all('drawn')), repeated(all('swappedTo'))]).toEqual([[], []]);
  expect(all('read')).toContain('whole');
  expect(all('read')).not.toContain('torn');
}

if (require.main === module) void work(JSON.parse(process.argv[2]));

module.exports = { expectAtomicAcrossProcesses };
