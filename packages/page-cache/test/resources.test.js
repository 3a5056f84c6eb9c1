const { execFile } = require('node:child_process');
const { promisify } = require('node:util');

async function measure(name) {
  const args = ['--expose-gc', require.resolve('./programs/measure'), name];
  return JSON.parse((await promisify(execFile)(process.execPath, args)).stdout);
}

test('a 500 MB streamed response passes in bounded memory', async () => {
  const { sent, retained } = await measure('stream');
  expect(sent).toBe(500);
  expect(retained).toBeLessThan(20);
});

test('far more URLs and Vary values than fit retain at most 1.5 times maxSize', async () => {
  const { stored, shareOfMaxSize } = await measure('crowd');
  expect(stored).toBeGreaterThan(4000);
  expect(shareOfMaxSize).toBeLessThan(1.5);
});

test('clients that read a page from a remote store slowly share one copy of it', async () => {
  const copies = await measure('slowReaders');
  expect(copies['image/png']).toBeLessThan(3);
  expect(copies['text/html']).toBeLessThan(3);
});

test('on a memory store, hits and stored misses are answered at once, with no promise of ours', async () => {
  expect(await measure('hit')).toEqual({
    // The handler's own, which shows that promises are counted.
    miss: { promises: 1, ended: true },
    hits: Array(3).fill({ promises: 0, ended: true }),
  });
});
