const { deepStrictEqual } = require('node:assert');
const { Scope } = require('@x/cache-core/internal');
const { compare, median } = require('./rounds');

const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 7);
const ROUND_MS = 700;
// The compiler needs some ten thousand calls.
const WARM_UP_ROUNDS = 10;

/** As on a page's miss: a new computation, which the read must tag. */
const inScope = (read) => () => new Scope({ kind: 'page' }).run(async () => await read());

/** The median time of each read. They alternate call by call, so that both see the same machine load. */
async function round(reads) {
  const times = reads.map(() => []);
  for (let turn = 0, end = performance.now() + ROUND_MS; performance.now() < end; turn++) {
    const index = (turn + (turn >> 1)) % 2;
    const start = performance.now();
    await reads[index]();
    times[index].push(performance.now() - start);
  }
  return times.map(median);
}

/** A row of the table: the speed of `read` against `baseline`, which must give the same result. */
async function timedPair({ name, target, against }, baseline, read) {
  deepStrictEqual(await read(), await baseline());
  for (let count = 0; count < WARM_UP_ROUNDS; count++) await round([baseline, read]);
  const [theirs, ours] = [[], []];
  for (let count = 0; count < ROUNDS; count++) {
    const [their, our] = await round([baseline, read]);
    theirs.push(their);
    ours.push(our);
  }
  return {
    name,
    ...compare(theirs, ours),
    target,
    against: `${against}, ${Math.round(median(theirs) * 1000)} µs`,
  };
}

module.exports = { inScope, timedPair };
