const { execFile } = require('node:child_process');
const { promisify } = require('node:util');

// A listener or a timer that was left behind would keep its request, and too many listeners give a warning.
test.each([
  ['a hole that outlasts its time-out', 'late'],
  ['a client that leaves before a deferred hole', 'left'],
])(
  '%s leaves nothing behind, 10,000 times over',
  async (_, hole) => {
    const args = ['--expose-gc', require.resolve('./leftovers-app'), hole];
    const { stdout, stderr } = await promisify(execFile)(process.execPath, args, { timeout: 110_000 });
    const { requests, ...rest } = JSON.parse(stdout);
    expect([rest, stderr]).toEqual([{ fallbacks: 10_000, timers: 0 }, '']);
    // A few stay reachable with any hole, however many were sent.
    expect(requests).toBeLessThan(50);
  },
  120_000,
);
