const { fork } = require('node:child_process');
const { once } = require('node:events');
const { setTimeout: pause } = require('node:timers/promises');

const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 5);

const median = (values) => values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];

function cpuSeconds() {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1e6;
}

/** Collects, and waits for the collector's threads, whose time would count towards the next measurement. */
async function collectGarbage() {
  globalThis.gc();
  await pause(200);
}

/** Measures each contestant once to warm it up, then in turn, round after round. Returns each one's figures. */
async function interleave(contestants, measure, rounds = ROUNDS) {
  for (const contestant of contestants) await measure(contestant, { warmUp: true });
  const figures = contestants.map(() => []);
  for (let round = 0; round < rounds; round++) {
    for (let turn = 0; turn < contestants.length; turn++) {
      const index = (round + turn) % contestants.length;
      figures[index].push(await measure(contestants[index], { warmUp: false }));
    }
  }
  return figures;
}

/** The median and the range of the ratios within each round, in which the machine's mood was the same. */
function compare(figures, baseline) {
  const ratios = figures.map((figure, round) => figure / baseline[round]);
  return { ratio: median(ratios), spread: [Math.min(...ratios), Math.max(...ratios)] };
}

/** Starts a contestant's process. It first says `ready`, and then answers each message with one. */
async function startProcess(script, args) {
  const child = fork(script, args, { execArgv: ['--expose-gc', ...process.execArgv] });
  const exited = once(child, 'exit');
  const crashed = exited.then(([code]) => Promise.reject(new Error(`${args.join(' ')} exited with ${code}`)));
  crashed.catch(() => {});
  const reply = () => Promise.race([once(child, 'message').then(([message]) => message), crashed]);
  return {
    ready: await reply(),
    ask: (message) => (child.send(message), reply()),
    stop: () => (child.disconnect(), exited),
  };
}

/** The other side of `startProcess`. */
function answerParent(ready, answer) {
  process.on('message', async (message) => process.send(await answer(message)));
  process.on('disconnect', () => process.exit());
  process.send(ready);
}

module.exports = { answerParent, collectGarbage, compare, cpuSeconds, interleave, median, startProcess };
