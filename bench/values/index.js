const { compare, interleave, median, startProcess } = require('../rounds');

async function runWith(tagCount) {
  const start = (name) => startProcess(require.resolve('./contestant'), [name, String(tagCount)]);
  const contestants = [await start('bentocache'), await start('x-cache')];
  try {
    const [baseline, own] = await interleave(contestants, (contestant) => contestant.ask(400));
    const against = `bentocache, ${(1e6 / median(baseline)).toFixed(1)} µs`;
    return { name: `getOrSet hit, ${tagCount || 'no'} tags`, ...compare(own, baseline), target: 3, against };
  } finally {
    await Promise.all(contestants.map((contestant) => contestant.stop()));
  }
}

exports.run = async () => [await runWith(0), await runWith(3)];
