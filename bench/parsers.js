// Shows that the header parsers take linear time: each reads its worst inputs at Node's limit for
// headers and at an eighth of it. The ratio is of time per byte, so linear gives 1 and quadratic 8.
const { maxHeaderSize } = require('node:http');
const { parseCacheControl } = require('@x/cache-core/internal/web');

const rfc = (name) => require(`../packages/page-cache/dist/rfc/${name}.js`);
const { isNotModified, passesIfRange } = rfc('conditions');
const { parseTargeted, withheldFields } = rfc('directives');
const { parseRange } = rfc('range');
const { parseAge, parseDate } = rfc('times');
const { normaliseField } = rfc('vary');

const GROWTH = 8;
const ROUNDS = 7;
const SAMPLE_MS = 4;
const AT_MOST = 2;

/** Makes inputs of any size: a head, a unit over and over, and a tail. */
const repeated =
  (head, unit, tail = '') =>
  (size) => {
    let text = head;
    for (let index = 0; text.length < size; index++) text += unit.replace('#', (index * 7919) % 10_007);
    return Buffer.from(text + tail).toString();
  };

const PARSERS = {
  'Cache-Control': [
    parseCacheControl,
    [repeated('', 'a#=1, '), repeated('a="', '\\"'), repeated('', 'a="'), repeated('a', ' ', 'b')],
  ],
  'field lists': [
    (text) => withheldFields({ 'cache-control': text }),
    [repeated('', 'private="a#", '), repeated('no-cache="', 'a#, ', '"')],
  ],
  'CDN-Cache-Control': [
    parseTargeted,
    [
      repeated('', 'a#=1, ', 'b'),
      repeated('a="', '\\"', '"'),
      repeated('a', ';b#'),
      repeated('a=(', 'b ', ')'),
    ],
  ],
  dates: [(text) => parseDate(text, 0), [repeated('Tue,', ' ', 'x'), repeated('', 'Tue, 05 Mar 2024 ')]],
  Age: [parseAge, [repeated('', '9', 'x'), repeated('', '1, ')]],
  Range: [
    (text) => parseRange(text, 1e6),
    [repeated('bytes=', '#-,'), repeated('bytes=', '9', 'x'), repeated('bytes=1-', '9', 'x')],
  ],
  'If-None-Match': [
    (text) => isNotModified({ 'if-none-match': text }, { etag: '"x"' }, 0),
    [repeated('', 'W/"#", '), repeated('"', 'a '), repeated('', 'W/')],
  ],
  'If-Range': [
    (text) => passesIfRange(text, { etag: '"x"' }, 0),
    [repeated('"', 'a'), repeated('Tue,', ' ', 'x')],
  ],
  'Vary values': [
    (text) => normaliseField('accept-encoding', text),
    [repeated('', 'a#;q=0.5, '), repeated('a', ';'), repeated('a', ' ', 'b')],
  ],
};

/** Processor time, which other work on the machine doesn't add to. */
function cpuMilliseconds() {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

function timePerByte(parse, text) {
  const start = cpuMilliseconds();
  let runs = 0;
  for (let batch = 1; cpuMilliseconds() - start < SAMPLE_MS; runs += batch, batch *= 2) {
    for (let run = 0; run < batch; run++) parse(text);
  }
  return (cpuMilliseconds() - start) / runs / text.length;
}

function growthOf(parse, inputOf) {
  const [small, large] = [inputOf(maxHeaderSize / GROWTH), inputOf(maxHeaderSize)];
  timePerByte(parse, large);
  const ratios = Array.from({ length: ROUNDS }, () => timePerByte(parse, large) / timePerByte(parse, small));
  ratios.sort((one, other) => one - other);
  return { ratio: ratios[ROUNDS >> 1], spread: [ratios[1], ratios.at(-2)] };
}

/** One row for each parser, with the input that grew most. */
async function run() {
  return Object.entries(PARSERS).map(([name, [parse, inputs]]) => {
    const [worst] = inputs
      .map((inputOf) => growthOf(parse, inputOf))
      .sort((one, other) => other.ratio - one.ratio);
    return { name: `${name}: time per byte at ${GROWTH} × the length`, ...worst, atMost: AT_MOST };
  });
}

module.exports = { run };

if (require.main === module) {
  run().then((rows) => {
    for (const { name, ratio, spread, atMost } of rows) {
      const range = spread.map((each) => each.toFixed(2)).join('–');
      console.log(`${name.padEnd(52)} ${ratio.toFixed(2)} (${range}), at most ${atMost}`);
    }
    if (rows.some(({ ratio, atMost }) => ratio > atMost)) process.exitCode = 1;
  });
}
