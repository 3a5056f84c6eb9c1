const assert = require('node:assert/strict');
const zlib = require('node:zlib');
const { startRedis } = require('../../test/support/redis');
const { compare, interleave, median, startProcess } = require('../rounds');
const { loadOn } = require('./load');
const { holeText, render } = require('./page');

const DECODERS = { identity: (body) => body, gzip: zlib.gunzipSync, br: zlib.brotliDecompressSync };
const VISITORS = 8;
// A stretch ends at either bound. The compiler is still at work after ten thousand requests.
const WARM_UP = { requests: 30_000, cpuSeconds: 8 };
// Short turns, since the speed of a shared machine changes from second to second.
const ROUND = { requests: 1600, cpuSeconds: 0.3 };
const BATCH = 400;
// V8's collector settles into one of several habits in each process, which moves a figure more than a round does.
const STARTS = Number(process.env.BENCH_STARTS ?? 3);
const ROUNDS_PER_START = 15;

/** The overall rate of equal amounts of work. A turn with a long collection must count in full. */
const harmonicMean = (rates) => rates.length / rates.reduce((sum, rate) => sum + 1 / rate, 0);

/** Checks every body: against the page, or, which is quicker, against bytes that have passed before. */
function bodyChecker(contestant, { personal }) {
  const passed = new Map();
  return (visitor, encoding, body) => {
    if (passed.get(visitor)?.equals(body)) return;
    const filled = personal && contestant !== 'floor';
    const expected = render(filled ? (name) => holeText(name, visitor) : undefined);
    assert.ok(String(DECODERS[encoding](body)) === expected, `${contestant} sent a wrong body`);
    passed.set(visitor, body);
  };
}

async function enter(name, testCase, redisUrl) {
  const { encoding, distinct, headers, expect } = testCase;
  const server = await startProcess(require.resolve('./server'), [
    name,
    JSON.stringify({ encoding, redisUrl, personal: testCase.personal }),
  ]);
  const checkBody = bodyChecker(name, testCase);
  const contestant = { name, server, warm: false };
  contestant.load = loadOn(server.ready.port, {
    request: (count) => ({
      path: distinct ? `/page?n=${count}` : '/page',
      headers: { 'accept-encoding': encoding, 'x-visitor': `visitor-${count % VISITORS}`, ...headers },
    }),
    check(request, { response, body }) {
      const sentAs = response.headers['content-encoding'] ?? 'identity';
      assert.equal(response.statusCode, 200);
      checkBody(request.headers['x-visitor'], sentAs, body);
      if (!contestant.warm) return;
      assert.equal(sentAs, encoding, `${name} sent another encoding`);
      const status = response.headers['cache-status'];
      if (name === testCase.ours)
        assert.ok(
          [expect].flat().some((word) => status.includes(word)),
          `expected ${expect}, but got ${status}`,
        );
    },
  });
  return contestant;
}

async function requestsPerCpuSecond(contestant, warmUp, { expect }) {
  const before = await contestant.server.ask('usage');
  let after = before;
  let requests = 0;
  const most = warmUp ? WARM_UP : ROUND;
  while (requests < most.requests && after.cpu - before.cpu < most.cpuSeconds) {
    requests += await contestant.load.run((sent) => sent < BATCH);
    after = await contestant.server.ask('usage');
  }
  if (!warmUp && expect === 'hit') assert.equal(after.handled, before.handled, `${contestant.name} missed`);
  contestant.warm = true;
  return requests / (after.cpu - before.cpu);
}

/**
 * Starts a new process for the baseline and one for the contestant, and returns their figures. They run as a
 * pair, so that neither stands idle through a slow third one's turns.
 */
async function measureOnce(testCase, name) {
  const redis = testCase.redis ? await startRedis() : undefined;
  const contestants = [];
  try {
    for (const each of [testCase.against, name]) contestants.push(await enter(each, testCase, redis?.url));
    const measure = (contestant, { warmUp }) => requestsPerCpuSecond(contestant, warmUp, testCase);
    return (await interleave(contestants, measure, ROUNDS_PER_START)).map(harmonicMean);
  } finally {
    for (const { load, server } of contestants) await Promise.all([load.stop(), server.stop()]);
    await redis?.stop();
  }
}

/** Runs one of the cases, and returns its row. */
async function runCase(testCase) {
  const { name, against, ours, peers = [], target } = testCase;
  const starts = [];
  while (starts.length < STARTS) starts.push(await measureOnce(testCase, ours));
  const [baseline, own] = [0, 1].map((index) => starts.map((figures) => figures[index]));
  const others = [];
  for (const peer of peers) {
    const [theirBaseline, theirs] = await measureOnce(testCase, peer);
    others.push({ name: peer, ...compare([theirs], [theirBaseline]) });
  }
  return {
    name,
    ...compare(own, baseline),
    target,
    against: `${against}, ${Math.round(median(baseline))}/s`,
    peers: others,
  };
}

module.exports = { runCase };
